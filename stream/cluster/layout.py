"""The subjects of a cluster, and the NATS configuration that routes to them.

Workers read from the stream in which NATS's MQTT listener keeps QoS 1 messages. It is the only stream that
the listener writes to before it answers a device: a second one on the same subjects could miss a packet
that the device was told is safe.
"""

from typing import NamedTuple

from stream.topics import INBOUND

STREAM = "$MQTT_msgs"
GROUP = "workers"
DEFAULT_PARTITIONS = 16
QUESTION, ANSWER = "holterd.layout", "holterd.answer"


class Layout(NamedTuple):
    """What a worker learns from the configuration of the node that it is connected to."""

    partitions: int
    mqtt_port: int


def consumer_name(partition: int) -> str:
    return f"holterd-{partition}"


def partition_subjects(partition: int) -> str:
    return f"$MQTT.msgs.holterd.in.{partition}.>"


def tick_topic(partition: int) -> str:
    return f"holterd/in/{partition}/-/tick"


def mappings(layout: Layout) -> str:
    """The block of a node's configuration that sends each device to its partition, and tells the layout.

    >>> print(mappings(Layout(16, 1883)))  # doctest: +ELLIPSIS
    mappings {
      "holter.*.samples": "holterd.in.{{partition(16,1)}}.{{wildcard(1)}}.samples"
    ...
      "holterd.layout.*": "holterd.answer.{{wildcard(1)}}.16.1883"
    }
    """
    partition, first = f"{{{{partition({layout.partitions},1)}}}}", "{{wildcard(1)}}"
    routes = {f"holter.*.{name}": f"holterd.in.{partition}.{first}.{name}" for name in INBOUND}
    routes[f"{QUESTION}.*"] = f"{ANSWER}.{first}.{layout.partitions}.{layout.mqtt_port}"
    return "\n".join(["mappings {", *(f'  "{source}": "{target}"' for source, target in routes.items()), "}"])
