"""The running service: four roles that know one another only through a bus.

One packet becomes one trigger in three of them:

1. :mod:`~eew.service.ingest` takes the packet from a source, picks it, and publishes its picks and peaks as ``seen``.
2. :mod:`~eew.service.detect` locates and sizes the earthquake, and publishes each revision as ``update``.
3. :mod:`~eew.service.deliver` learns from the :mod:`~eew.service.catalog` which earthquake that is, and has its
   notifier send the trigger.

The fourth, :mod:`~eew.service.web`, keeps the record for the API and the console. A :mod:`~eew.service.node` runs
the roles of one process, and :mod:`eew.wiring` says which roles go in which process.
"""
