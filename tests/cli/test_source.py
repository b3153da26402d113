"""The columns that the command takes from a file."""

from jaxss.cli import arguments, source

TEXT = "year,month,decimal date,co2\n1958,3,1958.2027,315.7\n1958,4,1958.2877,317.4\n1958,5,1958.3699,317.5\n"


def test_a_decimal_year_is_no_series_but_may_be_a_regressor(folder):
    (folder / "air.csv").write_text(TEXT)
    args = arguments.parse(["fit", "air.csv"])
    assert source.read(args, [], []).names == ["co2"]
    found = source.read(args, [], ["Decimal Date"])
    assert found.names == ["co2"] and found.frame[found.regressors].iloc[0, 0] == 1958.2027
