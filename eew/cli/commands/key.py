"""``eew key``."""

import typer

from eew.cli.options import ConfigFile, find_config


def key(config: ConfigFile = None) -> None:
    """Print the public key that subscribers verify alerts with. The signing key is made if there is none."""
    from eew.config import load_config
    from eew.notify.signing import key_path, make_key, public_text, read_key

    settings = load_config(find_config(config))
    path = key_path(settings, settings.data_dir)
    if not path.exists():
        make_key(path)
        typer.echo(f"Made the signing key {path}. Keep it secret, and keep a copy.", err=True)
    typer.echo(public_text(read_key(path)))


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(key)
