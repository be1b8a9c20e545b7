"""The bus through which the roles talk, within a process, between the processes of a machine, or over NATS."""
