"""Tariffs as power markets export them, and price lists whose prices are not of one metre."""

import pytest

from tests.support.stations import station
from tests.support.workbooks import write_workbook
from wdsopt import InputError, Session
from wdsopt.formats.sheets.prices import read_prices
from wdsopt.formats.sheets.table import Source
from wdsopt.formats.sheets.tariffs import read_tariff_file
from wdsopt.inp.reader import read_inp

FOOT = 0.3048


def day(count):
    """Return the price of a MWh in each of so many intervals, and the tariff that they make."""
    prices = [40 + 3 * (k % 29) for k in range(count)]
    minutes = [k * 1440 // count for k in range(count)]
    return prices, {f"{m // 60}:{m % 60:02}": price / 1000 for m, price in zip(minutes, prices, strict=True)}


def market(header, row, count=24):
    """In `row`: n counts from 1 and k from 0, a and b are the start and end, and A and B those with their dates."""
    lines = [header]
    for k, price in enumerate(day(count)[0]):
        a, b = (f"{m // 60:02}:{m % 60:02}" for m in (k * 1440 // count, (k + 1) * 1440 // count))
        end = f"2027-02-09 {b}".replace("09 24", "10 00")
        fields = {"a": a, "b": b, "A": f"2027-02-09 {a}", "B": end, "hour": k * 24 // count + 1, "quarter": k % 4 + 1}
        lines.append(row.format(n=k + 1, k=k, p=price, **fields))
    return "\n".join(lines)


@pytest.fixture
def tariff(write):
    def read(content, name="t.csv", **chosen):
        path = write(name, content) if isinstance(content, str) else write_workbook(write("t.xlsx", ""), content)
        found = read_tariff_file(Source(path, None, chosen))
        return {time: float(price) for time, price in found.prices.items()}, " ".join(map(str, found.warnings))

    return read


@pytest.mark.parametrize(
    ("header", "row", "count"),
    [
        ("HE,Price ($/MWh)", "{n},{p}", 24),
        ("Hour,Price ($/MWh)", "HE{n:02},{p}", 24),
        ("Hour,EUR/MWh", "{n},{p}", 24),
        ("Hour,EUR/MWh", "{k},{p}", 24),
        ("Hours,Price\n,EUR/MWh", "{k:02}\N{NO-BREAK SPACE}-\N{NO-BREAK SPACE}{n:02},{p}", 24),
        (
            "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price",
            "02/09/2027,{b},N,HB,{p}",
            24,
        ),
        (
            "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice",
            "02/09/2027,{hour},{quarter},HB,{p}",
            96,
        ),
        ("Settlement Date,Settlement Period,Price (\N{POUND SIGN}/MWh)", "09/02/2027,{n},{p}", 48),
        ("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", "VIC1,{B}:00,4500,{p},TRADE", 288),
        ("Interval Ending,Price (AUD/MWh)", "{B},{p}", 48),
        ("Prices by hour ending\nTime,Price per MWh", "{b},{p}", 24),
        ("Time,Price per MWh", "{b},{p}", 24),
        ("Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)", "{A},WEST,61752,{p},0.4", 24),
        (
            "datetime_beginning_utc,datetime_beginning_ept,system_energy_price_da,total_lmp_da,congestion_price_da",
            "{B},{A},1,{p},2",
            24,
        ),
        (
            "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,LMP",
            "{B},{B},2027-02-09,{n},0,{p}",
            24,
        ),
        ("MTU (CET/CEST),Area,Day-ahead Price (EUR/MWh)", "{A}:00 - {B}:00,BZN|NL,{p}", 96),
        ("Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)\n;;per MWh", "{A};{B};{p},00", 96),
        ("HourUTC,HourDK,PriceArea,SpotPriceEUR,Unit", "{B},{A},DK1,{p},EUR/MWh", 24),
        ("Period,Price (EUR/MWh)", "{n},{p}", 96),
        ("Hour,Price,Currency,Einheit", "H{n},{p},EUR,EUR/MWh", 24),
        ("Hour ending,Price $/MWh", "{n}00,{p}", 24),
        ("Hour,Hour ending,Price $/MWh", "{n},{b},{p}", 24),
        (",EUR/MWh", "{A}-05:00,{p}", 24),
    ],
)
def test_a_markets_day_is_read(header, row, count, tariff):
    assert tariff(market(header, row, count))[0] == pytest.approx(day(count)[1])


def test_prices_may_be_negative_and_have_those_of_blocks_below_them(tariff):
    text = market("Hours,Price per MWh", "{k} - {n},-${p}") + "\nBase,-$70\nOff-peak 1,-$50"
    assert tariff(text)[0] == pytest.approx({time: -price for time, price in day(24)[1].items()})


def test_hours_may_be_the_columns(tariff):
    text = "Node," + ",".join(f"HE {n}" for n in range(1, 25)) + "\nHub ($/MWh)," + ",".join(map(str, day(24)[0]))
    assert tariff(text) == (pytest.approx(day(24)[1]), "")
    with pytest.raises(InputError, match=r"t\.csv:3: there are several rows"):
        tariff(text + "\n" + text.splitlines()[1])


TWO_RATES = {"6:30": 0.24, "22:00": 0.09}


@pytest.mark.parametrize(
    "content",
    [
        "from,price\n6:30,240\n22:00,90\nAll prices are in GBP/MWh",
        "from,price\n6:30,240\n22:00,90\nUnit:,EUR per MWh",
        "Unit: MWh\nfrom,price\n6:30,240\n22:00,90",
        "Spot prices (\N{EURO SIGN}/MWh), volumes in MWh\nfrom,price\n6:30,240\n22:00,90\nAverage,165",
        "from,price\n6:30,$240/MWh\n22:00,$90/MWh",
        "from,price_eur_mwh\n6:30,240\n22:00,90",
        "from,Unit rate (p/kWh)\n6:30,24\n22:00,9",
        "from;Preis (ct/kWh)\n6:30;24,0\n22:00;9,0",
        "from,price\n6:30,24p\n22:00,9p",
        "Rates in cents per kWh\nfrom,rate\n6:30 am,24\n10 pm,9",
        "Volumes in MWh\nfrom,price\n6:30,0.24\n22:00,0.09",
        "from,Tariff C\n6:30,0.24\n22:00,0.09",
        "Market prices in EUR/MWh are marked up\nfrom,price (EUR/kWh)\n6:30,0.24\n22:00,0.09",
        "until,price\n22:00,0.24\n6:29,0.09",
        "period,price\n0630-2200,0.24\n2200-0630,0.09",
        "period,price\n06.30-22.00,0.24\n22.00-06.30,0.09",
        "period,price\n6:30am to 10pm,0.24\n10pm to 6:30am,0.09",
        "Start time,End time,Price\n06:30:00,21:59:59,0.24\n22:00:00,06:29:59,0.09",
        "valid_from,valid_to,price\n2027-02-09T06:30:00-05:00,2027-02-09T22:00-05:00,0.24\n2027-02-09T22:00-05:00,2027-02-10T06:30-05:00,0.09",
        {"EUR per MWh": [["from", "price"], ["6:30", 240], ["22:00", 90]]},
        {"S": [["from", "price"], [(6.5 / 24, "h:mm"), (240, '0.00" $/MWh"')], [(22 / 24, "h:mm"), (90, '0" $/MWh"')]]},
    ],
)
def test_the_unit_and_the_times_are_found_however_they_are_given(content, tariff):
    assert tariff(content) == (pytest.approx(TWO_RATES), "")


def test_prices_without_a_unit_that_look_too_dear_earn_a_warning_and_an_option(tariff):
    text = "from,price\n6:30,240\n22:00,90"
    prices, warned = tariff(text)
    assert prices == {"6:30": 240, "22:00": 90}
    assert "`unit MWh`" in warned
    assert tariff(text, unit="MWh") == (pytest.approx(TWO_RATES), "")
    assert tariff(text, unit="kWh") == (prices, "")
    assert tariff(text.replace("0\n", "\n")[:-1], unit="p/kWh") == (pytest.approx(TWO_RATES), "")


def test_the_user_says_whether_times_are_ends(tariff):
    assert tariff("time,price\n22:00,0.24\n6:30,0.09", to="time")[0] == TWO_RATES
    assert tariff("start,stop,price\n6:30,22:00,0.24\n22:00,6:30,0.09", to="stop")[0] == TWO_RATES
    text = market("Time,Price per MWh", "{B},{p}")
    assert "taken as the ends" in tariff(text)[1]
    assert tariff(text, **{"from": "Time"})[0]["1:00"] == day(24)[1]["0:00"]


def test_utc_and_a_missing_row_are_pointed_out(tariff):
    assert "in UTC" in tariff("from,price\n2027-02-09T06:30Z,0.24\n2027-02-09T22:00Z,0.09")[1]
    assert "no row for 5:00" in tariff(market("from,price per MWh", "{a},{p}").replace("05:00,55\n", ""))[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            market("HE,LMP", "{n},{p}").replace("\n6,55", ""),
            r":6: this price ends at 5:00, but the next begins at 6:00",
        ),
        (market("Hour ending,LMP", "{b},{p}").replace("\n06:00,55", ""), r":6: this price ends at 5:00"),
        (market("HE,LMP", "{n},{p}") + "\n25,50", "a day of 25 intervals"),
        (market("HE,LMP", "{n},{p}") + "\n1,50", r":26: there are two prices from 0:00"),
        ("period,price\n1,0.1\n2,0.2\n3,0.3", "numbered up to 3 do not make a day"),
        ("from,price (EUR/kWh),unit\n0:00,50,EUR/MWh", r":2: the price 50 is given in two different units"),
        ("In EUR/MWh or c/kWh\nfrom,price\n0:00,50", "per kWh and per MWh; add `unit"),
        ("from,price ($/kW)\n0:00,50", "no price of energy"),
        ("from,price\n0:00,0.1\nsoon,0.2", ":3: write the time soon"),
        ("from,price\n" + "0:00,1\n" * 40_100, "more than the 40,000 rows"),
    ],
    ids=lambda text: text[-30:],
)
def test_what_is_no_whole_day_or_of_no_certain_unit_is_refused(text, message, tariff):
    with pytest.raises(InputError, match=message):
        tariff(text)


def days(header, row, count=2):
    """In `row`: d is the day of the month, h the hour from 0 and n from 1, and p the price of a MWh."""
    hours = [(9 + k // 24, k % 24, k - 10) for k in range(24 * count)]
    return "\n".join([header, *(row.format(d=d, h=h, n=h + 1, p=p) for d, h, p in hours)])


@pytest.mark.parametrize(
    "content",
    [
        days("Time,Price (EUR/MWh)", "2027-02-{d:02} {h:02}:00,{p}"),
        days("Time,Price (EUR/MWh)", "2027-02-{d:02}T{h:02}:00+01:00,{p}"),
        days("Datum;von;Preis (EUR/MWh)", "{d:02}.02.2027;{h:02}:00;{p},0"),
        days("Date,Hour ending,LMP ($/MWh)", "2/{d}/2027,{n},{p}"),
        days("Delivery date,from,to,Price per MWh", "{d} Feb 2027,{h}:00,{n}:00,{p}"),
        "Date ($/MWh),"
        + ",".join(f"HE{n}" for n in range(1, 25))
        + "".join(f"\n2027-02-{9 + d:02}," + ",".join(str(24 * d + h - 10) for h in range(24)) for d in (0, 1)),
    ],
    ids=lambda text: text[:40],
)
def test_the_prices_of_several_dates_keep_them(content, tariff):
    expected = {f"2027-02-{9 + k // 24:02} {k % 24}:00": (k - 10) / 1000 for k in range(48)}
    assert tariff(content) == (pytest.approx(expected), "")


def test_summer_time_makes_no_gap(tariff):
    rows = [f"2027-03-27T{h:02}:00+01:00,1" for h in range(24)] + [f"2027-03-28T0{h}:00+01:00,2" for h in (0, 1)]
    prices, _ = tariff("\n".join(["from,price", *rows, "2027-03-28T03:00+02:00,2.5"]))
    assert list(prices.items())[-2:] == [("2027-03-28 1:00", 2), ("2027-03-28 2:00", 2.5)]


def test_a_gap_between_dated_prices_is_named(tariff):
    text = days("Time,Price (EUR/MWh)", "2027-02-{d:02} {h:02}:00,{p}").replace("2027-02-10 03:00,17\n", "")
    with pytest.raises(InputError, match=r":29: there is a gap in the prices, from 2027-02-10 3:00 to 2027-02-10 4:00"):
        tariff(text)


@pytest.mark.parametrize(
    "content",
    [
        "day,from,price\nMon-Fri,6:30,0.24\nMon-Fri,22:00,0.09\nSat-Sun,0:00,0.07",
        "Day type,From,To,Rate (p/kWh)\nWeekdays,06:30,22:00,24\nWeekdays,22:00,06:30,9\nWeekend,00:00,24:00,7",
        "from,price\nmon-fri 6:30,0.24\nmon-fri 22:00,0.09\nweekend 0:00,0.07",
    ],
)
def test_weekdays_and_weekends(content, write):
    session = Session(write("n.inp", station()))
    rows = session.run(f"tariff {write('t.csv', content)}").data["tariff"]
    assert [tuple(row.values()) for row in rows] == [
        ("mon-fri 6:30", 0.24),
        ("mon-fri 22:00", 0.09),
        ("sat-sun 0:00", 0.07),
    ]


def test_the_tariff_is_shown_as_read(write, here):
    write("n.inp", station())
    write("t.csv", "Hour ending,Price\n22:00,240\n6:30,90")
    expected = [{"from": time, "price": price} for time, price in TWO_RATES.items()]
    result = Session("n.inp").run("tariff t.csv unit MWh")
    assert result.data["tariff"] == expected
    assert "0.24 from 6:30, 0.09 from 22:00; the file has them per MWh" in " ".join(result.text.split())
    stated = Session(write("p.yaml", "network: n.inp\ntariff: {file: t.csv, unit: MWh}"))
    assert stated.run("tariff").data["tariff"] == expected


@pytest.fixture
def cost(write):
    network = read_inp(write("n.inp", station()))

    def read(content, **chosen):
        path = write("c.csv", content) if isinstance(content, str) else write_workbook(write("c.xlsx", ""), content)
        rows, warnings = read_prices(Source(path, None, chosen), network)
        assert float(rows[0]["diameter"]) == pytest.approx(200)
        return float(rows[0]["cost"]), " ".join(map(str, warnings))

    return read


@pytest.mark.parametrize(
    ("content", "metres"),
    [
        ("size,Price per 5.8 m length\n200,300", 5.8),
        ("size;Price (5,8m)\n200;300", 5.8),
        ("size,3 m pipe price\n200,300", 3),
        ("size,Price per 20 ft joint\n200,300", 20 * FOOT),
        ("size,Price / 20' stick\n200,300", 20 * FOOT),
        ('size,"Cost per 1,000 LF"\n200,300', 1000 * FOOT),
        ("size,cost_per_100m\n200,300", 100),
        ("size,Price per length (12 m)\n200,300", 12),
        ("size,Price per m (6 m lengths)\n200,300", 1),
        ("size,Cost at 2 m depth ($/m)\n200,300", 1),
        ("size,Cost (1.5 m cover)\n200,300", 1),
        ("size,cost\n200,$300 / 6 m", 6),
        ("size,cost,unit\n200,300,6 m length", 6),
        ("size,price,per\n200,300,100 ft", 100 * FOOT),
        ("Delivery $5 per mile\nsize,price\n200,300", 1),
        ("size,Length (ft),Price each\n200,18,300", 18 * FOOT),
        ("size,Pipe length,Price,Unit\n200,5.5 m,300,each", 5.5),
        ("Prices are per 6 m length\nsize,price\n200,300", 6),
        ("Prices per pipe. Pipes are 6 m long\nsize,price\n200,300", 6),
        ("size,price\n200,300\nAll prices in USD per 100 ft", 100 * FOOT),
        ("Sizes in cm and prices in $/ft\nsize,price\n20,300", FOOT),
        ({"GBP per km": [["size", "price"], [200, 300]]}, 1000),
        ({"S": [["size", "price"], [(20, '0" cm"'), (300, '"$"#,##0.00"/ft"')]]}, FOOT),
        ({"S": [["size", "price"], [200, (300, '_-* #,##0.00\\ "Kc"_-;\\-* #,##0.00')]]}, 1),
    ],
)
def test_a_price_is_divided_by_the_length_that_it_is_for(content, metres, cost):
    assert cost(content) == (pytest.approx(300 / metres), "")


@pytest.mark.parametrize(
    ("content", "metres", "advice", "chosen", "then"),
    [
        ("size,length,price\n200,6,300", 6, "`per m`", {"per": "m"}, 1),
        ("size,length,price\n200,850,300", 1, '`length "length"`', {"length": "length"}, 850),
        ("Supplied in 6 m lengths\nsize,price\n200,300", 1, '`per "6 m"`', {"per": "6 m"}, 6),
    ],
)
def test_a_length_that_may_not_be_the_prices_is_named(content, metres, advice, chosen, then, cost):
    price, warned = cost(content)
    assert price == pytest.approx(300 / metres)
    assert advice in warned
    assert cost(content, **chosen) == (pytest.approx(300 / then), "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size,Price per length\n200,300", "pipes of no known length"),
        ("size,length,Price each\n200,6,300\n250,,400", r"c\.csv:3: this row needs a length"),
        ({"S": [["size", "price"], [200, "=6*50"]]}, r"\[S\]:2: cost is a formula without a value"),
        ({"S": [["size", "price"], *[[200, 1]] * 1100]}, "more than the 1,000 rows"),
    ],
    ids=["no length", "a length missing", "formula", "too long"],
)
def test_a_price_of_an_unknown_length_or_value_is_refused(content, message, cost):
    with pytest.raises(InputError, match=message):
        cost(content)
