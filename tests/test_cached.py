"""One object's slow property does not hold up another's."""

import threading
from concurrent.futures import ThreadPoolExecutor

from lqmanifolds._cached import cached_property


def test_two_objects_compute_at_once_and_only_once():
    both = threading.Barrier(2, timeout=20)

    class Meeting:
        @cached_property
        def place(self):
            return both.wait()

    meetings = [Meeting(), Meeting()]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda meeting: meeting.place, meetings))
    assert sorted(places) == [0, 1]
    assert [meeting.place for meeting in meetings] == places
