"""The three agents on Faust, on channels in one process or on Kafka. Only this package imports Faust."""
