"""Read a figure's words without drawing it."""


def words(figure):
    """All but the ticks' labels, which take long to make."""
    found = [item.get_text() for item in figure.texts]
    keys = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    found += [item.get_text() for legend in keys for item in legend.get_texts()]
    for ax in figure.axes:
        found += [ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()]
        found += [item.get_text() for item in ax.texts]
    return " ".join(" ".join(found).split())


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]
