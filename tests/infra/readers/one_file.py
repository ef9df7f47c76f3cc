from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.files import read_source
from nightrate.infra.readers.options import DEFAULT_OPTIONS


def read_file(path, table, options=DEFAULT_OPTIONS):
    return read_source(path, table, options, path.name, Names(options.listing_names)).rows
