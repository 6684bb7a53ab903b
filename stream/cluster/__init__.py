"""Many workers behind NATS JetStream. See docs/cluster.md."""
