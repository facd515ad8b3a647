import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from queuelens.estimate import fit_birth_death, occupancy_path
from queuelens.estimate.system.birth_death import BirthDeathFit
from queuelens.models import InputError, PhaseType, Queue, simulate_visits

visits = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 6)), min_size=1, max_size=40).map(
    lambda rows: np.cumsum([*rows, (0, 30)], axis=1).T.astype(float)
)


def unlimited_servers(rate, size, seed=0):
    rng = np.random.default_rng(seed)
    arrival = np.cumsum(rng.exponential(1 / rate, size))
    return arrival, arrival + rng.exponential(1, size)


def test_a_small_log_by_hand():
    fit = fit_birth_death([0, 1, 5], [3, 2, np.inf], end=9)
    assert fit.to_frame().iloc[:, :6].to_numpy().tolist() == [
        [0, 2, 2, 0, 1, 0],
        [1, 6, 1, 1, 1 / 6, 1 / 6],
        [2, 1, 0, 1, 0, 1],
    ]
    assert "3 arrivals and 2 departures" in fit.summary()


def test_windows_leave_out_time_and_events():
    fit = fit_birth_death([0, 10, 20], [2, 12, 22], windows=[[19, 30], [-np.inf, 5]])
    assert fit.time.tolist() == [4, 4]
    assert (fit.arrivals.sum(), fit.departures.sum()) == (2, 2)


def test_a_handover_does_not_invent_a_state():
    fit = fit_birth_death(np.arange(50), np.arange(50) + 1, resolution=1)
    assert fit.states.max() == 1
    assert fit.arrivals.tolist() == [50, 0]


@pytest.mark.parametrize("resolution", [0.0, 0.25])
def test_rounding_does_not_bias_the_rates(resolution):
    arrival, departure = unlimited_servers(10, 400_000)  # five events a tick
    fit = fit_birth_death(np.floor(arrival * 4) / 4, np.floor(departure * 4) / 4, resolution=resolution)
    assert fit.birth_rate[fit.states.searchsorted(5) :][:11] == pytest.approx(10, rel=0.03)
    assert fit.death_rate[fit.states.searchsorted(5) :][:11] == pytest.approx(np.arange(5, 16), rel=0.03)


@pytest.mark.parametrize("tick", [1e-9, 0.1])
def test_intervals_cover(tick, assert_covers):
    limits = []
    for seed in range(300):
        arrival, departure = np.floor(np.array(unlimited_servers(5, 2000, seed)) / tick) * tick
        frame = fit_birth_death(arrival, departure, end=arrival[-1], resolution=tick, seed=seed).to_frame()
        rows = frame.set_index("state").loc[[3, 7], ["birth_low", "birth_high", "death_low", "death_high"]]
        limits.append(rows.to_numpy().reshape(4, 2))
    assert_covers(limits, [5, 3, 5, 7])


@given(visits, st.integers(1, 29), st.sampled_from([0.0, 1.0]))
def test_pieces_add_up_and_row_order_is_irrelevant(times, cut, tick):
    whole = fit_birth_death(*times[:, ::-1], resolution=tick)
    pieces = fit_birth_death(*times, end=cut, resolution=tick) + fit_birth_death(
        *times, start=cut, resolution=tick
    )
    assert pieces.to_frame().iloc[:, :4].to_numpy() == pytest.approx(whole.to_frame().iloc[:, :4].to_numpy())
    assert whole.time.sum() == pytest.approx(30)
    assert whole.arrivals.sum() == whole.departures.sum() == times.shape[1]
    assert whole.states.max() == occupancy_path(*times).peak


@given(visits, st.sampled_from([0.0, 1.0]))
def test_the_steady_states_agree_when_the_path_ends_where_it_began(times, tick):
    fit = fit_birth_death(*times, resolution=tick)
    assert fit.steady_state("local-balance") == pytest.approx(fit.steady_state())


def test_local_balance_uses_the_rates_of_neighbouring_states():
    fit = BirthDeathFit(np.arange(3), np.array([1.0, 2, 4]), np.array([2, 6, 0]), np.array([0, 2, 4]))
    assert fit.steady_state("local-balance") == pytest.approx(np.array([1, 2, 6]) / 9)


def test_the_steady_state_of_unlimited_servers_is_poisson():
    fit = fit_birth_death(*unlimited_servers(8, 200_000))
    assert fit.steady_state("local-balance") == pytest.approx(stats.poisson.pmf(fit.states, 8), abs=0.004)


def test_bands_pool_a_large_system_and_bound_its_death_rate():
    arrival, departure = unlimited_servers(3000, 300_000)
    fit = fit_birth_death(arrival, departure, start=10, end=arrival[-1])
    bands = fit.pooled()
    assert 5 <= len(bands) <= 40
    assert bands.arrivals.sum() == fit.arrivals.sum()
    assert (bands.death_bound_low <= bands.death_rate * (1 + 1e-12)).all()
    assert (bands.death_rate <= bands.death_bound_high * (1 + 1e-12)).all()
    busy = bands[bands.arrivals > 5000]
    assert busy.death_rate.to_numpy() == pytest.approx(busy.state.to_numpy(), rel=0.05)
    assert fit.plot(Figure().subplots()).axes[0].lines[1].get_ydata().tolist() == bands.death_rate.tolist()
    assert len(fit.pooled(width=1)) == len(fit.states)


def test_the_death_form_finds_the_servers(assert_covers):
    queue, fits = Queue(3.5, PhaseType.exponential(1), servers=5), []
    for seed in range(200):
        log = simulate_visits(queue, 1000, seed=seed)
        fits.append(fit_birth_death(log.arrival, log.departure).smooth_deaths())
    assert np.mean([fit.servers.value == 5 for fit in fits]) > 0.95
    assert fits[0]([2, 9]) == pytest.approx([2, 5], rel=0.05)
    assert_covers([fit.rate for fit in fits], 1.0)


def test_the_death_form_claims_no_ceiling_without_one():
    assert fit_birth_death(*unlimited_servers(8, 20_000)).smooth_deaths().servers.high == np.inf


def test_the_arctan_form_is_recovered():
    states, time = np.arange(60), np.full(60, 1e4)
    births = np.random.default_rng(0).poisson(time * (3 * np.arctan(0.2 * (states - 25)) + 7))
    form = BirthDeathFit(states, time, births, births).smooth_births()
    assert (form.a, form.b, form.c, form.d) == pytest.approx((3, 0.2, 25, 7), rel=0.02)
    assert form(25) == pytest.approx(7, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("swing", "unit"), [(3, 1), (0, 1e6)])
def test_the_arctan_band_covers_the_curve(swing, unit):
    states = np.arange(60)
    time, rates = (
        100 * unit * np.exp(-(((states - 30) / 15) ** 2)),
        swing * np.arctan(0.2 * (states - 25)) + 7,
    )
    covered = []
    for births in np.random.default_rng(0).poisson(time * rates / unit, (40, 60)):
        low, high = BirthDeathFit(states, time, births, births).smooth_births().interval(states)
        covered.append((low <= rates / unit) & (rates / unit <= high))
    assert 0.9 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": 5, "end": 1}, "in that order"),
        ({"start": 1, "end": 1}, "No time passes"),
        ({"windows": [[0, 2], [1, 3]]}, "overlapping"),
        ({"resolution": -1}, "resolution"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit_birth_death([0, 1], [2, 3], **options)
