from eew.stations.sources.routes import UNKNOWN, UNWANTED, Routes
from tests.support.streams import inventory_of


def test_one_id_feeds_a_channel_at_a_time():
    routes = Routes(inventory_of("XX.A..HHZ", "XX.B..HHZ"))
    routes.learn(b"old", "XX.B..HHZ", 4)
    routes.learn(b"stranger", "XX.C..HHZ", 5)
    routes.pass_over(b"neighbour")
    assert routes.channels([b"old", b"stranger", b"neighbour"]).tolist() == [1, UNKNOWN, UNWANTED]
    routes.learn(b"new", "XX.B..HHZ", 6)
    channels = routes.channels([b"old", b"new", b"neighbour"])
    assert routes.requests[channels].tolist() == [UNKNOWN, 6, UNKNOWN]
