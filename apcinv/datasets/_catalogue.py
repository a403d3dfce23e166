"""What each bundled data set holds, and its credit."""

from typing import NamedTuple


class Entry(NamedTuple):
    """One data set's description."""

    contents: str
    source: str


_STATISTICS_DENMARK = "Statistics Denmark, compiled by Bendix Carstensen (R package Epi, {})."
_CANCER_REGISTRY = "Danish Cancer Registry, compiled by Bendix Carstensen (R package Epi, {})."

CATALOGUE = {
    "be_lung_cancer": Entry(
        "Lung cancer deaths of Belgian women: 11 five-year ages by 4 five-year periods, "
        "1955-1974. Person-years are recovered from the published counts and rates.",
        "Clayton and Schifflers (1987), Statistics in Medicine 6: 449-467, Table VIII.",
    ),
    "dk_lung_cancer_triangles": Entry(
        "Lung cancer in Danish men: 220 five-year Lexis triangles. "
        "Age and period are the triangles' means, to 6 decimals.",
        _CANCER_REGISTRY.format("lungDK"),
    ),
    "dk_mortality": Entry(
        "Deaths in Denmark by sex: ages 0-99, years 1974-2012. 15 cells have no deaths.",
        _STATISTICS_DENMARK.format("M.dk"),
    ),
    "dk_population": Entry(
        "The Danish population by sex on 1 January: ages 0-99, years 1971-2013.",
        _STATISTICS_DENMARK.format("N.dk"),
    ),
    "dk_testis_cancer": Entry(
        "Testis cancer in Denmark: ages 0-89, years 1943-1996. Many cells have no cases.",
        _CANCER_REGISTRY.format("testisDK"),
    ),
    "gss_fertility": Entry(
        "Children of 9,120 US women, one row a person: single ages, every fourth year 1974-2002.",
        "US General Social Survey; Winkelmann and Boes (2009); R package AER, GSS7402.",
    ),
    "gss_vocabulary": Entry(
        "Words right out of ten for 27,408 US adults, one row a person, in 20 irregular waves, "
        "1978-2016. Age 89 is 89 or older.",
        "US General Social Survey (NORC); R package carData, GSSvocab.",
    ),
    "psid_wages": Entry(
        "Wages of 581 US workers in each year from 1976 to 1982. Age is years of work experience, "
        "and cohort the year of entry.",
        "Panel Study of Income Dynamics; Cornwell and Rupert (1988); R package AER, PSID7682.",
    ),
    "taylor_ashe_claims": Entry(
        "Insurance claims in a 10 by 10 run-off triangle. "
        "Cohort is the accident year and age the development year.",
        "Taylor and Ashe (1983), Journal of Econometrics 23: 37-61.",
    ),
    "uk_mesothelioma": Entry(
        "Mesothelioma deaths of British men: ages 25-89, years 1967-2007, without exposure. "
        "11 cohorts have no deaths.",
        "Health and Safety Executive; Martínez Miranda, Nielsen and Nielsen (2015), "
        "Journal of the Royal Statistical Society A 178: 29-55.",
    ),
    "us_lung_cancer": Entry(
        "Lung cancer in white US women and men: 12 five-year ages (the last is 85+) "
        "by 6 five-year periods, 1975-2004.",
        "SEER 9; Mdzinarishvili and Sherman (2012), PLoS ONE 7(4): e34362, Tables 1-4.",
    ),
}
