import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightrate.infra.system.compute import in_threads
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.pricing import chunks, packed_nights, pipeline
from nightrate.models.pricing.learning import learn
from nightrate.models.research.simulation.demo import DEMO, demo_tables
from tests.logs import AS_OF, flat, log, priced, stay, tried_prices
from tests.scraped_street import calendar, home, listing, town, weekends

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def tables():
    return demo_tables(AS_OF, scenario=replace(DEMO, rooms=(1,) * 10 + (5, 8), clusters=4, history_weeks=60))


@pytest.fixture
def cut(monkeypatch):
    def into_chunks_of(size):
        monkeypatch.setattr(chunks, "CHUNK_PROPERTIES", size)
        monkeypatch.setattr(packed_nights, "SLICE_NIGHTS", 100)

    return into_chunks_of


@settings(derandomize=True, database=None, max_examples=30, deadline=None)
@given(st.lists(st.integers(1, 400), min_size=1, max_size=30), st.randoms())
def test_chunks_hold_whole_clusters_whatever_the_order_of_the_rows(sizes, random):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    properties = pd.DataFrame({"cluster_id": cluster.astype(str), "currency": np.array(["EUR", "GBP"])[cluster % 2]})
    order = random.sample(range(len(cluster)), len(cluster)) if len(cluster) < 50 else np.arange(len(cluster))[::-1]

    number = chunks.chunk_numbers(properties)

    assert (pd.Series(number).groupby(cluster).nunique() == 1).all()
    assert 0 < np.bincount(number).min() <= np.bincount(number).max() <= 2 * chunks.CHUNK_PROPERTIES + max(sizes)
    assert (chunks.chunk_numbers(properties.iloc[order]) == number[order]).all()


def test_each_row_goes_to_one_chunk(tables, cut):
    cut(3)
    parts = [chunk.tables for chunk in chunks.chunks(tables, AS_OF, PricingConfig())]
    assert len(parts) == 4
    for name, rows in known_on(tables, AS_OF).items():
        assert sum(len(part[name]) for part in parts) == len(rows)


@pytest.mark.parametrize("agent", ["stack", "deep_hier_ts_v2", "metadata_hier_ts", "coarse_to_fine"])
def test_chunks_give_the_prices_of_the_whole(tables, cut, agent):
    config = PricingConfig(agent=agent, horizon=40, online_clusters=True, trial_share=0.2)
    whole = pipeline.recommend(tables, AS_OF, config)
    cut(3)
    pd.testing.assert_frame_equal(pipeline.recommend(tables, AS_OF, config, in_threads), whole)


def test_the_demand_agents_chunks_learn_price_response_from_each_other(cut):
    config, tables = PricingConfig(horizon=40), tried_prices(lambda arm: 0.35 * arm**-4, clusters="wwxxyyzz")
    whole = pipeline.warm_up(learn(tables, AS_OF, config), config).posterior
    prices = pipeline.recommend(tables, AS_OF, config)
    cut(2)
    learned = learn(tables, AS_OF, config)
    pooled = pipeline.warm_up(learned, config).posterior

    assert pooled["midpoint_level"].nunique() == 1
    assert pooled["midpoint_level_sd"][0] == pytest.approx(whole["midpoint_level_sd"][0], rel=0.1)
    alone = [pipeline.warm_up(replace(learned, evidence=[chunk]), config).posterior for chunk in learned.evidence]
    assert min(1 - own["learned"][0] for own in alone) > 1.3**2 * (1 - pooled["learned"][0])  # shares of a variance
    assert np.abs(np.log(pipeline.recommend(tables, AS_OF, config)["arm"] / prices["arm"])).mean() < 0.015
    assert max(len(pickle.dumps(chunk)) for chunk in learned.evidence) < 20_000


def test_threads_give_the_same_prices_to_the_last_bit(tables, cut):
    cut(3)
    config = PricingConfig(horizon=40)
    shuffled = {name: rows.sample(frac=1, random_state=0) for name, rows in tables.items()}
    threaded = pipeline.recommend(shuffled, AS_OF, config, in_threads)
    pd.testing.assert_frame_equal(threaded, pipeline.recommend(tables, AS_OF, config), check_exact=True)


def test_a_listing_in_another_chunk_is_still_no_competitor(cut):
    homes = [home("a", listing_id="1"), home("b", cluster_id="y", listing_id="2"), home("c", km=20, cluster_id="z")]
    listings = [*(listing(n, km=n / 10) for n in range(7)), *(listing(n, km=20) for n in range(7, 13))]
    prices = [100, 104, 104, 95, 100, 105, 100, *[200] * 6]
    tables = town(homes, listings, [calendar(n, weekends(p), closed=range(n, 300, 11)) for n, p in enumerate(prices)])
    whole = priced(tables)
    cut(1)
    pd.testing.assert_frame_equal(priced(tables), whole)
    assert whole["market_rate"][:365].to_numpy() == pytest.approx(weekends(100))


def test_a_closed_season_is_not_the_end_of_the_log_in_a_chunk_of_its_own(cut):
    stays = [stay(-n, flat="a") for n in range(1, 300, 3)] + [stay(-n, flat="b") for n in range(100, 300, 3)]
    tables = log(stays, [flat("a"), flat("b", cluster_id="y")])
    whole = priced(tables, horizon=30)
    cut(1)
    pd.testing.assert_frame_equal(priced(tables, horizon=30), whole)
