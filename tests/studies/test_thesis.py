"""The compensation arithmetic of Zhao 2012 from its printed inputs, through the functions that the studies use."""

from decimal import Decimal

import numpy as np
import pytest

from app.domain.money import Currency
from app.studies.parts.compensation import compensate_areas, lost_revenue_compensation, wheeling_refunds
from app.studies.parts.payments import Purse

# The thesis prints thousandths, which the dinar holds.
THOUSANDTHS = Purse(Currency.of("KWD"))
# Generator; energy revenue in Tables 6.1 and 6.2; Table 6.3; then by owner Tables 6.4, 6.5 and 6.6.
PRINTED = np.array(
    [
        [1, 940, 917.6, 11.2, 11.2, 0.32745, 32.90175, 0.29985, 32.98245, -0.0276, 0.0807],
        [6, 940, 917.6, 11.2, 11.2, 5.80545, 114.1136, 5.36065, 116.3106, -0.4448, 2.197],
        [10, 6462.5, 6297.5, 82.5, 82.5, 1563.3, 2474.223, 1551.758, 2565.611, -11.5415, 91.38815],
        [12, 869.5, 848.78, 10.36, 10.36, 13.3627, 85.1928, 12.2956, 89.9776, -1.0672, 4.7848],
        [15, 940, 922.4, 8.8, 8.8, 77.09545, 48.98265, 70.13135, 48.45315, -6.9641, -0.5295],
        [18, 940, 921.6, 9.2, 9.2, 19.4435, 48.98265, 18.8799, 47.7083, -0.5636, 0.5576],
        [19, 940, 924, 8, 8, 62.4918, 71.5423, 63.30305, 77.56165, 0.81125, 6.01935],
        [25, 752, 736, 8, 8, 89.1464, 125.4401, 86.6804, 127.8596, -2.466, 2.4195],
        [26, 972.9, 950.544, 11.178, 11.178, 185.2516, 235.3264, 175.3575, 244.2712, -9.8941, 8.9448],
        [31, 1005.8, 828, 88.9, 88.9, 0.72595, 66.80475, -0.14475, 64.41195, -0.8707, -2.3928],
        [32, 940, 920.8, 9.6, 9.6, 4.5662, 55.5434, 0.9428, 66.5044, -3.6234, 10.961],
        [34, 1005.8, 1170.678, 0, 0, 221.6153, 54.0513, 236.5682, 55.44845, 14.95285, 1.39715],
        [36, 1175, 1180, 0, 0, 110.9222, 92.87555, 116.8663, 93.4248, 5.94415, 0.54925],
        [46, 1147.16, 1149.064, 0, 0, 145.7, 0, 145.6769, 0, -0.02309, 0],
        [49, 1465.28, 1467.712, 0, 0, 185.476, 0, 185.3217, 0, -0.15426, 0],
        [54, 1233.92, 1235.8473, 0, 0, 40.3162, 0, 40.1976, 0, -0.1186, 0],
        [55, 1205, 1207, 0, 0, 93.80107, 0, 93.80073, 0, -0.00034, 0],
        [56, 1205, 1207, 0, 0, 73.91379, 0, 73.90892, 0, -0.00487, 0],
        [59, 1229.1, 1231.14, 0, 0, 0, 0, 0, 0, 0, 0],
        [61, 1253.2, 1255.28, 0, 0, 245.43, 0, 245.4181, 0, -0.01192, 0],
        [62, 1205, 1207, 0, 0, 69.6381, 0, 69.51619, 0, -0.12191, 0],
        [65, 1183.31, 1186.256, 0, 0, 488.8806, 0, 488.4739, 0, -0.4067, 0],
        [66, 1185.72, 1187.688, 0, 0, 234.7943, 0, 234.2868, 0, -0.50749, 0],
        [69, 1453.23, 1453.23, 0, 0, 441.9984, 0, 441.5224, 0, -0.47597, 0],
        [70, 1205, 1200, 2.5, 2.5, 209.3642, 0, 206.1894, 0, -3.17479, 0],
        [74, 1205, 1202, 1.5, 1.5, 113.9417, 0, 112.7477, 0, -1.19396, 0],
        [76, 1205, 1204, 0.5, 0.5, 84.07912, 0, 83.74348, 0, -0.33564, 0],
        [77, 1205, 1205, 0, 0, 145.5015, 0, 145.7281, 0, 0.226593, 0],
        [80, 1390.57, 1390.57, 0, 0, 117.9845, 0, 117.2495, 0, -0.73499, 0],
        [85, 1205, 1205, 0, 0, 329.417, 0, 329.3962, 0, -0.02079, 0],
        [87, 1205, 1205, 0, 0, 618.234, 0, 618.2231, 0, -0.01088, 0],
        [89, 1703.87, 1703.87, 0, 0, 306.1023, 0, 306.1012, 0, -0.00116, 0],
        [92, 1205, 1205, 0, 0, 182.668, 0, 182.6588, 0, -0.00917, 0],
        [100, 1205, 1205, 0, 0, 317.6416, 0, 317.4443, 0, -0.19725, 0],
        [103, 1349.6, 1349.6, 0, 0, 504.251, 0, 504.0587, 0, -0.19227, 0],
        [104, 1205, 1205, 0, 0, 327.2445, 0, 327.1442, 0, -0.10032, 0],
        [105, 1205, 1205, 0, 0, 263.2928, 0, 263.2663, 0, -0.02652, 0],
        [110, 1205, 1205, 0, 0, 404.6484, 0, 404.6005, 0, -0.04796, 0],
        [111, 1311.04, 1311.04, 0, 0, 657.801, 0, 657.8532, 0, 0.052138, 0],
    ]
)
GENERATOR, FREE_REVENUE, HELD_REVENUE = PRINTED[:, :3].T
TABLE_6_3, TABLE_6_4, TABLE_6_5, TABLE_6_6 = np.split(PRINTED[:, 3:], 4, axis=1)


def test_area_1_makes_area_2_whole_in_section_5_2_2():
    # Tables 5.7 less 5.4, and demand × the change in price from Tables 5.2, 5.3 and 5.6.
    change = {
        "1": THOUSANDTHS.of(6594.476 - 8680.8 + 2611 * (12.06 - 12.95)),
        "2": THOUSANDTHS.of(2341.299 + 3633.525 - 3327.5 + 1057 * (11.52 - 11)),
    }
    stage = compensate_areas(change, THOUSANDTHS)
    assert stage.savings == Decimal("4410.114")
    # The thesis adds 2647.324 and 549.64 up to 3176.964, and so prints a benefit of 1233.15.
    assert [(p.payer, p.payee, p.amount) for p in stage.payments] == [("1", "2", Decimal("3196.964"))]
    assert (stage.social_benefit, stage.shortfall) == (Decimal("1213.150"), 0)


def test_table_6_3_follows_from_tables_6_1_and_6_2():
    # One branch is congested, and each area owns half of it.
    found = lost_revenue_compensation(FREE_REVENUE, HELD_REVENUE, np.array([0.5, 0.5]))
    assert found == pytest.approx(TABLE_6_3, abs=1e-9)


def test_table_6_6_follows_from_tables_6_4_and_6_5():
    # For G18, Table 6.4 repeats G15's payment to area 2. Its total in Table 6.1 gives the right one.
    unconstrained = TABLE_6_4.copy()
    unconstrained[GENERATOR == 18, 1] = 66.59418 - 19.4435
    # The inputs are printed to seven digits.
    found = wheeling_refunds(unconstrained, TABLE_6_5, keep_savings=False)
    assert found == pytest.approx(TABLE_6_6, abs=1e-3)
    kept = wheeling_refunds(unconstrained, TABLE_6_5, keep_savings=True)
    assert kept == pytest.approx(np.maximum(TABLE_6_6, 0), abs=1e-3)


def test_several_savers_and_losers_settle_to_the_cent():
    purse = Purse(Currency.of("EUR"))
    change = {
        name: Decimal(amount)
        for name, amount in zip("ABCDEF", ["-1", "-1", "-1", "0.5", "0.25", "0.25"], strict=True)
    }
    stage = compensate_areas(change, purse)
    assert [str(stage.paid[area]) for area in "ABC"] == ["0.34", "0.33", "0.33"]
    for area in change:
        assert sum(p.amount for p in stage.payments if p.payer == area) == stage.paid[area]
        assert sum(p.amount for p in stage.payments if p.payee == area) == max(change[area], 0)
