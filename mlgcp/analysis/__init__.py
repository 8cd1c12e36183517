"""Beyond the paper.

`analyse` is in ``pipeline``, with its ``edge_balance``, ``weights``, ``choice`` of q and ``background``.
The tests of pairs are ``independence`` and ``shuffles``; ``evidence`` runs both, and ``pairs`` and ``groups``
make tables of them. ``intervals`` and ``envelopes`` share ``resampling``; ``maps`` rests on ``posterior``,
and shares ``cells`` with the ``likelihood``.
"""
