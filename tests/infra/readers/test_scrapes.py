import gzip

import pandas as pd
import pytest

from nightrate.infra.readers.channels.scrapes import read_scrape, recognise_scrape
from nightrate.models.core.errors import DataError

OLD_CALENDAR = 'listing_id,date,available,price\n7,2017-03-02,t,"$1,250.00"\n7,2017-03-01,f,\n'
NEW_CALENDAR = "listing_id,date,available,minimum_nights,maximum_nights\n1234567890123456789,2026-02-15,t,2,30\n"
OLD_LISTINGS = (
    "id,last_scraped,description,host_name,neighbourhood,neighbourhood_cleansed,latitude,longitude,room_type,"
    "bathrooms,price,review_scores_rating\n"
    '7,2019-04-28,"Two\nlines",Secret,Vague,Ward E,40.726,-74.048,Entire home/apt,1.0,$163.00,92\n'
    "8,2019-04-27,,Secret,Vague,Ward F,40.711,-74.061,Private room,2.0,$0.00,100\n"
)
NEW_LISTINGS = (
    "id,last_scraped,latitude,longitude,room_type,bathrooms,bathrooms_text,price,review_scores_rating\n"
    "7,2025-10-05,42.65,-73.75,Private room,,1.5 shared baths,,4.74\n"
    "8,2025-10-05,42.66,-73.76,Private room,,Half-bath,,\n"
)
SUMMARY = (
    "id,host_name,latitude,longitude,room_type,price,last_review\n7,Secret,42.65,-73.75,Hotel room,93,2025-09-30\n"
)
REVIEWS = (
    "listing_id,id,date,reviewer_id,reviewer_name,comments\n"
    '7,1,2024-07-01,5,Secret,"Quiet,\nclean"\n7,2,2024-07-02,6,Secret,\n'
)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "download.csv.gz"
        path.write_bytes(gzip.compress(text.encode(encoding)))
        return path

    return save


def read(path):
    rows = read_scrape(path, recognise_scrape(path))
    assert "Secret" not in rows.to_csv()
    assert rows["unreadable"].isna().all()
    return rows


def test_a_calendar_is_observed_on_its_first_date(saved):
    rows = read(saved(OLD_CALENDAR))
    assert rows[["cluster_id", "listing_id", "price", "available"]].iloc[0].tolist() == ["*", "7", 1250, 1]
    assert set(rows["observed_on"]) == {pd.Timestamp("2017-03-01")}


def test_a_calendar_needs_no_prices_and_keeps_long_ids(saved):
    rows = read(saved(NEW_CALENDAR.replace(",", ";"), "utf-16"))
    assert (rows["listing_id"].item(), rows["price"].count()) == ("1234567890123456789", 0)


def test_old_listings_are_rated_out_of_five_and_dated_as_one_scrape(saved):
    rows = read(saved(OLD_LISTINGS))
    assert rows[["rating", "neighbourhood"]].to_numpy().tolist() == [[4.6, "Ward E"], [5, "Ward F"]]
    assert set(rows["observed_on"]) == {pd.Timestamp("2019-04-27")}
    assert rows["price"].dropna().tolist() == [163]


def test_new_listings_count_bathrooms_in_words(saved):
    rows = read(saved(NEW_LISTINGS))
    assert (rows["bathrooms"].tolist(), rows["rating"][0]) == ([1.5, 0.5], 4.74)


def test_the_summary_is_dated_by_its_last_review(saved):
    assert read(saved(SUMMARY))["observed_on"].item() == pd.Timestamp("2025-09-30")
    with pytest.raises(DataError, match="does not say when it was scraped"):
        read(saved(SUMMARY.replace("2025-09-30", "")))


def test_reviews_keep_their_text_and_nothing_of_the_reviewer(saved):
    assert read(saved(REVIEWS))[["property_id", "text"]].to_numpy().tolist() == [["7", "Quiet,\nclean"]]


@pytest.mark.parametrize(
    "text", ["", "cluster_id,listing_id,observed_on,stay_date,price,available\n", "property_id,date,text\n"]
)
def test_other_files_are_not_scrapes(saved, text):
    assert recognise_scrape(saved(text)) is None
