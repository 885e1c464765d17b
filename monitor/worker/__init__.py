"""The steps of a running worker, and what they share. Nothing here knows Faust or Kafka."""
