"""Radios on other computers: a node's server, the conductor's links, and what they say."""

from .asking import fetch_findings, key_ends, visit_node
from .bench import NodeBench, make_bench, nodes_of
