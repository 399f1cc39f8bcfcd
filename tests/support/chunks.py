import itertools

from hypothesis import strategies as st

cut_points = st.lists(st.integers(0, 600), max_size=12)


def cut(data, points):
    edges = [0, *sorted(min(point, len(data)) for point in points), len(data)]
    return [data[start:end] for start, end in itertools.pairwise(edges) if end > start]


def fed_every_way(make_parser, data, points=()):
    """What a parser's `feed` yields, which must not depend on how the bytes are cut."""
    results = []
    for chunks in ([data], cut(data, range(len(data))), cut(data, points)):
        parser = make_parser()
        results.append([item for chunk in chunks for item in parser.feed(chunk)])
    assert results[0] == results[1] == results[2]
    return results[0]
