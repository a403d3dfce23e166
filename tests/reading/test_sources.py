import gzip
import re
import shutil

import pandas as pd
import pytest

import apcinv
from tests.reading.support import SAMPLES, assert_clean, clean, edited, notes, read

ADULTS = {"ages": (30, 69)}


@pytest.mark.parametrize(
    "name, second",
    [
        ("clean.csv", None),
        ("hmd_Deaths_5x1.txt", "hmd_Exposures_5x1.txt"),
        ("hmd_extra_Deaths_5x1.txt", "hmd_extra_Exposures_5x1.txt"),
        ("wonder_tab.txt", None),
        ("wonder_extra_suppressed.txt", None),
        ("seer_labels.txt", None),
        ("seer_numeric.txt", None),
        ("seer_numeric.dic", None),
        ("gbd_ids_and_names.csv", None),
        ("gbd_extra.csv", None),
        ("eurostat_deaths.tsv", "eurostat_population.tsv"),
        ("eurostat_extra_deaths.tsv", "eurostat_extra_population.tsv"),
        ("eurostat_sdmx_deaths.csv", "eurostat_sdmx_population.csv"),
        ("eurostat_deaths.tsv", "eurostat_sdmx_population.csv"),
        ("excel_extra_month_first.csv", None),
        ("excel_extra_serials.csv", None),
        ("excel_extra_wide.xlsx", None),
    ],
)
def test_every_sample_gives_the_clean_table(name, second):
    options = ADULTS if "extra" in name else {}
    table = read(SAMPLES / name, exposure=second and SAMPLES / second, **options)
    assert_clean(table)
    assert (len(table), table.cases.sum(), round(table.exposure.sum())) == (192, 44_677, 17_100_068)


def test_single_ages_add_up_to_the_clean_table():
    table = read(SAMPLES / "hmd_Deaths_1x1.txt", exposure=SAMPLES / "hmd_Exposures_1x1.txt")
    assert_clean(apcinv.regroup(table, age_width=5))
    women = clean().query("sex == 'female'").drop(columns="sex")
    assert_clean(apcinv.regroup(read(SAMPLES / "nci_female_1y.csv"), age_width=5), women)
    assert_clean(
        read(SAMPLES / "nci_female_5y.csv"),
        apcinv.regroup(women, period_width=5, periods=(2000, 2009)),
    )


def test_exposure_from_a_file_of_rates():
    files = SAMPLES / "hmd_extra_Deaths_5x1.txt", SAMPLES / "hmd_extra_Mx_5x1.txt"
    # Six decimals leave a rate of 0.0003 three significant digits.
    assert_clean(read(files[0], exposure=files[1], **ADULTS), rtol=0.5e-6 / 0.0003)


@pytest.mark.parametrize(
    "name, first, last, said",
    [
        ("gbd_extra.csv", "0-4", "95+", "50-69, which overlapped"),
        ("eurostat_extra_deaths.tsv", "0-4", "90+", "85+, which overlapped"),
        ("wonder_extra_suppressed.txt", "0", "100+", "24 rows of unknown age"),
        ("excel_extra_serials.csv", "0-4", "65-69", "'45905' as 5-9"),
        ("seer_labels.txt", "30-34", "65-69", "period 2000-2011"),
        ("wonder_tab.txt", "30-34", "65-69", "37 rows of totals"),
    ],
)
def test_what_went_is_said(name, first, last, said):
    with pytest.warns(apcinv.APCWarning, match=re.escape(said)):
        table = apcinv.read(SAMPLES / name)
    assert said in notes(table)
    assert (table.age.iloc[0], table.age.iloc[-1]) == (first, last)


def test_suppressed_cells_are_missing_and_the_bias_is_named():
    path = SAMPLES / "wonder_extra_suppressed.txt"
    with pytest.warns(apcinv.APCWarning, match="missing, not zero.*biases rates upwards"):
        table = apcinv.read(path)
    assert table.cases.isna().sum() == path.read_text().count("\tSuppressed\n") > 0
    assert table.cases.min() >= 10


@pytest.mark.parametrize(
    "first, second, message",
    [
        ("hmd_Exposures_5x1.txt", "hmd_Deaths_5x1.txt", "swapped"),
        ("hmd_extra_Mx_5x1.txt", "hmd_extra_Deaths_5x1.txt", "swapped"),
        ("eurostat_population.tsv", "eurostat_deaths.tsv", "swapped"),
        ("eurostat_sdmx_population.csv", "eurostat_sdmx_deaths.csv", "swapped"),
        ("eurostat_deaths.tsv", "eurostat_deaths.tsv", "two different files"),
        ("hmd_Deaths_5x1.txt", "hmd_Exposures_1x1.txt", "do not match: age is 30-34"),
        ("hmd_Deaths_1x1.txt", "nci_female_1y.csv", "only one is split by sex"),
    ],
)
def test_swapped_or_mismatched_files_are_caught(first, second, message):
    with pytest.raises(apcinv.DataError, match=message):
        read(SAMPLES / first, exposure=SAMPLES / second)


def test_files_for_different_places_are_caught(tmp_path):
    for deaths, population, place in [
        ("hmd_Deaths_5x1.txt", "hmd_Exposures_5x1.txt", "Examplia"),
        ("eurostat_deaths.tsv", "eurostat_population.tsv", "XX"),
    ]:
        other = edited(tmp_path, population, lambda text, place=place: text.replace(place, "YY"))
        with pytest.raises(apcinv.DataError, match=f"do not match.*{place}.*YY"):
            read(SAMPLES / deaths, exposure=other)


def test_hmd_population_with_a_border_change(tmp_path):
    def edit(text):
        text = text.replace("Exposure to risk (period 5x1)", "Population size (abridged)")
        return re.sub(r"  2005 (\s+\S+)(.*)", r"  2005-\1 1.00 1.00 2.00\n  2005+\1\2", text)

    table = read(
        SAMPLES / "hmd_Deaths_5x1.txt", exposure=edited(tmp_path, "hmd_Exposures_5x1.txt", edit)
    )
    assert_clean(table)
    assert "not person-years" in notes(table) and "border change" in notes(table)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("\t", ",").replace("Gender", "Sex"),
        lambda text: re.sub(r"\t[^\t\n]*\n", "\n", text),
        lambda text: re.sub(r"(?m)^([^\t\n]+)$", r"\1" + "\t" * 9, text.replace('"', "")),
    ],
    ids=["commas", "no rate", "saved from a spreadsheet"],
)
def test_other_forms_of_wonder(tmp_path, edit):
    assert_clean(read(edited(tmp_path, "wonder_tab.txt", edit)))


def test_rows_that_wonder_left_out_are_reported(tmp_path):
    path = edited(tmp_path, "wonder_tab.txt", lambda text: re.sub(r".*\t96556\t.*\n", "", text))
    assert "lacks 1 cell. WONDER left out rows with no deaths or 1 to 9" in notes(read(path))


def test_other_forms_of_seer(tmp_path):
    text = (SAMPLES / "seer_numeric.txt").read_text()
    text = re.sub(r"\t(\d+)\n", lambda match: f'\t"{int(match[1]):,}"\n', text).replace("\t", ",")
    (tmp_path / "e.txt.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(apcinv.DataError, match=r"needs its \.dic file"):
        read(tmp_path / "e.txt.gz")
    edited(
        tmp_path,
        "seer_numeric.dic",
        lambda dic: dic.replace("Type=Rate", "Type=Rate\nType=Rate"),
        "e.dic",
    )
    assert_clean(read(tmp_path / "e.txt.gz"))


@pytest.mark.parametrize("mark", [" ", "^", '"NA"'])
def test_seer_missing_values(tmp_path, mark):
    shutil.copy(SAMPLES / "seer_numeric.dic", tmp_path)
    path = edited(
        tmp_path, "seer_numeric.txt", lambda t: t.replace("\t48\t96556", f"\t{mark}\t96556")
    )
    table = read(path)
    assert table.cases.isna().tolist() == [True] + [False] * 191 and table.exposure[0] == 96556


def test_seer_frequencies_of_a_cancer_of_one_sex(tmp_path):
    table = pd.read_csv(SAMPLES / "seer_labels.txt", sep="\t").drop(
        columns=["Crude Rate", "Population"]
    )
    table.loc[table.Sex == "  Male", "Count"] = 0
    table.to_csv(tmp_path / "e.txt", index=False)
    assert_clean(
        read(tmp_path / "e.txt"), clean().query("sex == 'female'").drop(columns="exposure")
    )


def test_gbd_with_old_or_translated_labels_and_infant_ages(tmp_path):
    def old(text):
        text = re.sub(r"(\d+)-(\d+) years", r"\1 to \2", text).replace("<5 years", "Under 5")
        under_five = [line for line in text.splitlines(keepends=True) if "Under 5" in line]
        infants = ["Early Neonatal", "7-27 days", "12-23 months", "<1 year", "1 to 4"]
        return text.replace("95+ years", "95 plus") + "".join(
            line.replace("Under 5", age) for age in infants for line in under_five
        )

    assert_clean(read(edited(tmp_path, "gbd_extra.csv", old)), read(SAMPLES / "gbd_extra.csv"))
    words = {"Female": "Femme·s", "Number": "Nombre", "years": "ans", "Both": "Les deux"}
    translate = lambda text: re.sub("|".join(words), lambda m: words[m[0]], text)  # noqa: E731
    assert_clean(read(edited(tmp_path, "gbd_ids_and_names.csv", translate)))


def test_a_zero_rate_leaves_exposure_unknown(tmp_path):
    path = edited(tmp_path, "gbd_extra.csv", lambda text: text.replace("57.17085919634106", "0"))
    table = read(path)
    assert table.exposure.isna().sum() == 1 and "cannot be recovered" in notes(table)


def test_the_old_eurostat_tsv_and_the_other_sdmx_header(tmp_path):
    def old(text):
        rows = [line.split("\t") for line in text.replace("TIME_PERIOD", "time").splitlines()]
        return "\n".join("\t".join([row[0].partition(",")[2], *row[:0:-1]]) for row in rows)

    header = lambda text: text.replace("DATAFLOW,LAST UPDATE", "STRUCTURE,STRUCTURE_ID")  # noqa: E731
    population = edited(tmp_path, "eurostat_sdmx_population.csv", header)
    assert_clean(read(edited(tmp_path, "eurostat_deaths.tsv", old), exposure=population))


def test_eurostats_single_ages_open_group_and_confidential_cells(tmp_path):
    rows = {"Y_LT1": "9 \t8 ", "Y1": "2 p\t: c", "Y2": "3 \t4 ", "Y_OPEN": "70 \t80 "}
    lines = ["geo,age,sex\\TIME_PERIOD\t2000 \t2001 ", *(f"XX,{a},F\t{v}" for a, v in rows.items())]
    (tmp_path / "e.tsv").write_text("\n".join(lines))
    table = read(tmp_path / "e.tsv")
    assert table.age.unique().tolist() == ["0", "1", "2", "3+"]
    assert table.cases.fillna(-1).tolist() == [9, 8, 2, -1, 3, 4, 70, 80]


def test_other_forms_of_nci(tmp_path):
    expected = read(SAMPLES / "nci_female_5y.csv")
    spaced = lambda text: re.sub(r"(\d),(\d)", r"\1, \2", text).replace(",,,", ",,,,,,")  # noqa: E731
    assert_clean(read(edited(tmp_path, "nci_female_5y.csv", spaced)), expected)
    bare = edited(tmp_path, "nci_female_5y.csv", lambda text: text.split("\n", 5)[5])
    with pytest.raises(apcinv.DataError, match="five header lines"):
        read(bare)

    pairs = expected.rename(columns={"cases": "events", "exposure": "offset"})
    pairs = pairs.pivot(index="age", columns="period").sort_index(axis=1, level=1)
    pairs.columns = [f"{period.replace('-', ' - ')} {measure}" for measure, period in pairs.columns]
    pairs.rename(lambda age: age.replace("-", " - ")).to_excel(tmp_path / "h.xlsx", startrow=1)
    assert_clean(read(tmp_path / "h.xlsx"), expected)


def test_several_causes_are_never_pooled_in_silence(tmp_path):
    doubled = lambda text: text + text.partition("\n")[2].replace("Invented cause", "Other")  # noqa: E731
    table = read(edited(tmp_path, "gbd_extra.csv", doubled), **ADULTS)
    assert len(table) == 384 and len(apcinv.regroup(table, age_width=10)) == 192
    with pytest.warns(apcinv.APCWarning, match='each cause .* pooled.*sample="cause"'):
        apcinv.APC(table, "cases", exposure="exposure", sample="sex")
