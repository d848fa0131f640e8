"""`nmrdash serve`: the dashboard."""

import ipaddress
import logging
import os
import re
import signal
import threading
import webbrowser
from pathlib import Path

import click

from nmrdash.errors import InputError
from nmrdash.ui.settings import DATA_DIR_VARIABLE, IDLE_MINUTES, IDLE_VARIABLE
from nmrdash.ui.site.imports import importing

PASSWORD_VARIABLE = "NMRDASH_PASSWORD"


@click.command("serve")
@click.option("--port", type=click.IntRange(0, 65535), help="Default: the first free from 5006.")
@click.option("--no-browser", is_flag=True, help="Do not open a browser.")
@click.option(
    "--address", default="127.0.0.1", show_default=True, help="0.0.0.0 serves other machines too."
)
@click.option(
    "--allow-origin",
    "origins",
    multiple=True,
    metavar="HOST[:PORT]",
    help="A name by which visitors reach this server. May be repeated.",
)
@click.option(
    "--password",
    prompt=True,
    prompt_required=False,
    hide_input=True,
    help=f"Visitors need it. With no value it is asked for. Default: ${PASSWORD_VARIABLE}.",
)
@click.option("--no-password", is_flag=True, help="Serve other machines without a password.")
@click.option(
    "--data-dir",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The one folder that visitors may open files from.",
)
@click.option("--prefix", default="", metavar="PATH", help="Serve under this URL path.")
@click.option(
    "--idle-minutes",
    type=click.FloatRange(0, 10**6),
    help=f"Keep a visitor's files and pins this long after they leave. Default: {IDLE_MINUTES:g}.",
)
@click.option("--compile-only", is_flag=True, help="Fill the cache of compiled kernels, and exit.")
def command(
    port: int | None,
    no_browser: bool,
    address: str,
    origins: tuple[str, ...],
    password: str | None,
    no_password: bool,
    data_dir: Path | None,
    prefix: str,
    idle_minutes: float | None,
    compile_only: bool,
) -> None:
    """Open the dashboard. By default only this machine can reach it."""
    password = os.environ.get(PASSWORD_VARIABLE) if password is None else password
    hosts = [_host(origin) for origin in origins]
    _check_access(address, hosts, password, no_password)
    if not re.fullmatch(r"[\w/@~%.-]*", prefix):
        raise InputError(f"--prefix {prefix!r} is not a plain URL path, such as /lab/nmr.")
    if data_dir is not None:
        os.environ[DATA_DIR_VARIABLE] = str(data_dir.resolve())
    if idle_minutes is not None:
        os.environ[IDLE_VARIABLE] = str(idle_minutes)
    # Visitors compute in parallel threads, so BLAS must not start more of its own.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.WARNING)

    with importing():
        from nmrdash.ui.kit.session import stopping
        from nmrdash.ui.site.frame import compile_kernels
        from nmrdash.ui.site.server import make_server

    if compile_only:
        click.echo("Compiling the numerical kernels…", err=True)
        compile_kernels()
        return
    server = make_server(
        address=address, port=port, prefix=prefix, origins=hosts, password=password
    )
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    url = f"http://{f'[{local}]' if ':' in local else local}:{server.port}{server.prefix}/"
    server.start()
    click.echo(f"nmrdash is at {url} (Ctrl+C stops it)")
    if hosts:
        access = "with the password" if password else "WITHOUT a password"
        click.echo(f"Others can reach it as {', '.join(hosts)}, {access}.")
    if not no_browser:
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    loop = server.io_loop
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.asyncio_loop.call_soon_threadsafe(loop.stop))
    loop.start()
    stopping.set()
    # Jobs stop at their next step, unless Ctrl+C comes again.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)


def _host(origin: str) -> str:
    """`host` or `host:port`, from that or from a URL."""
    host = origin.lower().split("://")[-1].split("/")[0].removesuffix(":443")
    if not re.fullmatch(r"[\w.-]+(:\d{1,5})?", host):
        raise InputError(
            f"--allow-origin {origin!r} is not a host name. Give what visitors type in their "
            "browser, such as lab-pc or lab-pc:5006."
        )
    return host


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _check_access(address: str, hosts: list[str], password: str | None, no_password: bool) -> None:
    if password is not None and (not password or password != password.strip()):
        raise InputError("The password is empty, or starts or ends with a space. Give another.")
    if password and no_password:
        raise InputError(f"Give a password (--password, ${PASSWORD_VARIABLE}) or --no-password.")
    shared = not all(map(_is_loopback, [address, *(host.split(":")[0] for host in hosts)]))
    if shared and not (password or no_password):
        raise InputError(
            "Serving to other machines needs a password. Give --password, or --no-password if "
            "anyone who can reach this machine may use it."
        )
    if shared and not hosts:
        raise InputError(
            "Serving to other machines needs the name that visitors will type in their browser. "
            "Give it with --allow-origin, such as --allow-origin lab-pc."
        )
