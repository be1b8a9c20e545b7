"""Which roles run in which process, and on which bus. The roles themselves are the same everywhere.

On one machine (:mod:`~eew.wiring.machine`)::

    main process:  ingest → detect → deliver (the triggers, and a short list of recipients)
    children:      web; and deliver again, for a long list

In a cluster (:mod:`~eew.wiring.cluster`), each process runs the one role that ``--role`` names.
"""
