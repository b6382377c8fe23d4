import pytest

from benchmarks.false_alarms import daily_rates


@pytest.mark.slow
def test_the_false_alarm_rate_stays_near_its_setting_through_a_storm():
    rates = daily_rates(per_day=1000, hours=3, seed=1)
    assert all(500 <= rate <= 2000 for rate in rates["floating"])
    assert rates["fixed"][1] > 4 * rates["fixed"][0]
