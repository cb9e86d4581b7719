"""Where the chief listens, as keras-tuner's environment variables say."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from qgnn.errors import QgnnError

if TYPE_CHECKING:
    from tuning.chief import Chief

_log = logging.getLogger(__name__)

_NAME, _HOST, _PORT = "KERASTUNER_TUNER_ID", "KERASTUNER_ORACLE_IP", "KERASTUNER_ORACLE_PORT"
_LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Member:
    """One process of a search, and its chief's address. The default is a chief on any free port of this machine."""

    name: str = "chief"
    host: str = _LOOPBACK
    port: int = 0

    @classmethod
    def from_environment(cls) -> "Member | None":
        name, host, port = (os.environ.get(variable, "") for variable in (_NAME, _HOST, _PORT))
        if not (name or host or port):
            return None
        if not name or not port.isdecimal() or not 0 < int(port) < 2**16:
            raise QgnnError(
                f"A search over several machines needs {_NAME} (chief, or a worker's name) and {_PORT} (1 to 65535), "
                f"but they are {name!r} and {port!r}. Set both, or unset every KERASTUNER_ variable."
            )
        return cls(name, f"[{host.strip('[]')}]" if ":" in host else host or _LOOPBACK, int(port))

    @property
    def is_chief(self) -> bool:
        return "chief" in self.name

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def environment(self) -> dict[str, str]:
        # gRPC would otherwise reach even loopback through a site's web proxy.
        return {_NAME: self.name, _HOST: self.host, _PORT: str(self.port), "no_grpc_proxy": self.host.strip("[]")}


@contextmanager
def serving(chief: "Chief", member: Member) -> Iterator[Member]:
    """Answer workers with keras-tuner's service; its `start_server` would wait for a dead worker for ever."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    import grpc
    from keras_tuner.src import protos
    from keras_tuner.src.distribute.oracle_chief import OracleServicer

    # With port reuse, two searches would silently share out each other's workers.
    server = grpc.server(ThreadPoolExecutor(max_workers=1), options=[("grpc.so_reuseport", 0)])
    protos.get_service_grpc().add_OracleServicer_to_server(OracleServicer(chief), server)
    try:
        port = server.add_insecure_port(member.address)
    except RuntimeError:
        raise QgnnError(
            f"The chief cannot listen on {member.address}: the port is taken, or the address is not this machine's. "
            f"Change {_PORT} or {_HOST}."
        ) from None
    if not member.host.startswith("127.") and member.host not in ("localhost", "[::1]"):
        _log.warning("The chief has no authentication: whoever can reach %s can send it scores.", member.address)
    server.start()
    try:
        yield replace(member, port=port)
    finally:
        server.stop(grace=1).wait()
