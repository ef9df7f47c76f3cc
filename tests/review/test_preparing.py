import pytest

from nightrate.infra.database.views import performance, today
from nightrate.review.preparing import kept_prepared


def test_no_page_works_out_the_portfolios_summaries_once_they_are_prepared(client, engine, settings, monkeypatch):
    with kept_prepared(engine, settings) as ready:
        assert ready.wait(60)
        for module in (performance, today):
            monkeypatch.setattr(module, "read_frame", lambda *_: pytest.fail("It was not prepared."))
        assert [client.get(path).status_code for path in ("/", "/history", "/performance", "/report")] == [200] * 4
