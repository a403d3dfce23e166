"""The one solver: Newton's method on normal equations that are never formed in full.

`solver` iterates, `system` and `block` eliminate, `terms` forms X'WX and `cholesky` factors it.
`bilinear` fits the Lee-Carter models.
"""
