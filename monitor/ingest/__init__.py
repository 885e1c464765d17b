"""The first step: records are decoded, checked and packed in columns."""
