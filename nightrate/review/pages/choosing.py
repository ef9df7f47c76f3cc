"""Choose the properties that a page shows: by search, by tag, and within what the account may see."""

from typing import NamedTuple

from fastapi import Request

from nightrate.infra.database.views.calendar import Listing, find_listings
from nightrate.models.core.rule import tags_in
from nightrate.review.rendering import engine_of


class Choice(NamedTuple):
    listings: list[Listing]
    tag: str
    tags: list[str]  # those to choose from


def chosen_listings(request: Request, search: str = "", tag: str = "") -> Choice:
    """Return the properties that the user may see and that match the search and the tag."""
    user = request.state.session.user
    seen = [listing for listing in find_listings(engine_of(request)) if user.sees(listing.property_id)]
    tag = ", ".join(tags_in(tag))
    tags = sorted({*(name for listing in seen for name in tags_in(listing.tags)), *filter(None, [tag])})
    return Choice([listing for listing in seen if listing.matches(search, tag)], tag, tags)
