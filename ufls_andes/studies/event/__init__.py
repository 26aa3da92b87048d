"""After an event: did the relays work, and was the model right?

`timeline` puts the record and the trips on one clock, from the disturbance that `onset` finds. `relays` judges each
relay by the record, `fit` the model as the `recorder` would have seen it, and `review` does it all in order.
"""
