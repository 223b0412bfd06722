"""The link emulator, in virtual time."""

import unittest
from itertools import groupby

from tactus_bench import cases
from tactus_bench.link import IP_UDP_HEADER_BYTES, Direction, Shape, Steps, Trace
from tactus_bench.machine import BenchError
from tactus_bench.proxy import shapes

# 10,000 bits on the wire.
PAYLOAD = 1250 - IP_UDP_HEADER_BYTES


def down(options, seed=1):
    return Direction("down", shapes(options.split())[1], seed)


def offer(link, kbps, seconds):
    """When each packet of an even flow was sent, and when it came out."""
    times = [index * 10 / kbps for index in range(kbps * seconds // 10)]
    return [(now, link.due(now, PAYLOAD)) for now in times]


def delays(packets):
    return [due - now for now, due in packets if due is not None]


class Bottleneck(unittest.TestCase):
    def test_a_flow_that_fits_waits_only_for_its_own_bits_and_the_delay(self):
        link = down("--down 1000 --delay 50")
        for delay in delays(offer(link, 500, 1)):
            self.assertAlmostEqual(delay, 0.060)
        self.assertEqual(link.report(0)["delivered_kbps"], 500)
        self.assertEqual(link.report(1)["packets"], 0)

    def test_an_overload_fills_the_queue_and_loses_the_rest(self):
        link = down("--down 1000 --queue 300")
        passed = delays(offer(link, 2000, 10))
        self.assertAlmostEqual(len(passed), 1030, delta=2)
        self.assertAlmostEqual(max(passed), 0.31, delta=0.006)
        self.assertEqual(link.report(0)["overflowed"], 2000 - len(passed))

    def test_a_policer_refuses_as_much_and_delays_nothing(self):
        passed = delays(offer(down("--down 1000 --queue 200 --police"), 2000, 10))
        self.assertAlmostEqual(len(passed), 1020, delta=2)
        self.assertEqual(max(passed), 0)

    def test_the_rate_follows_its_steps(self):
        packets = offer(down("--down 0:1000,5:200 --queue 50"), 2000, 10)
        self.assertAlmostEqual(len(delays(packets[:1000])), 505, delta=3)
        self.assertAlmostEqual(len(delays(packets[1000:])), 100, delta=3)

    def test_a_trace_loops_and_saves_up_no_unused_chance(self):
        link = Direction("down", Shape(Trace([50, 100]), Steps("0")), 1)
        dues = [link.due(1.01, 1500 - IP_UDP_HEADER_BYTES) for _ in range(3)]
        self.assertEqual([round(due, 3) for due in dues], [1.05, 1.1, 1.15])


class Impairments(unittest.TestCase):
    def test_bursts_have_the_share_and_the_length_asked_for(self):
        lost = [due is None for _, due in offer(down("--down-loss 5 --burst 4"), 10_000, 50)]
        runs = sum(is_lost for is_lost, _ in groupby(lost))
        self.assertAlmostEqual(sum(lost) / len(lost), 0.05, delta=0.007)
        self.assertAlmostEqual(sum(lost) / runs, 4, delta=0.4)

    def test_jitter_reorders_only_when_asked(self):
        for options, in_order in (("--jitter 50", True), ("--jitter 50 --reorder", False)):
            dues = [due for _, due in offer(down(options), 1000, 1)]
            self.assertEqual(dues == sorted(dues), in_order)

    def test_the_seed_decides_the_losses(self):
        first, again, other = (offer(down("--down-loss 20", seed), 1000, 1) for seed in (1, 1, 2))
        self.assertEqual(first, again)
        self.assertNotEqual(first, other)


class Cases(unittest.TestCase):
    def test_a_case_on_the_uplink_has_its_directions_swapped(self):
        case = cases.find("20 --down 800 --down-loss=3 --up 100").on_uplink()
        self.assertEqual(" ".join(case.link), "--up 800 --up-loss 3 --down 100")

    def test_a_wrong_case_is_refused_before_any_call(self):
        for name in ("", "steady", "40 --down 0", "40 --fast", "10 --down 500", f"40 --down-trace {__file__}"):
            with self.subTest(name), self.assertRaises(BenchError):
                cases.find(name)
