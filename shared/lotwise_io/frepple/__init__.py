"""Translation of a frePPLe model into a plant's tables. The frePPLe documentation page describes the mapping."""
