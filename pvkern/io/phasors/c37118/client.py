"""The conversation with a sender: asking for the configuration, starting the data, and trying again."""

import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field

import numpy as np

from pvkern.errors import ReadError, option, warn
from pvkern.io.phasors.c37118.decoder import Decoder, Run
from pvkern.io.phasors.c37118.line import DATA_OFF, DATA_ON, SEND_CFG2, SEND_CFG3, Address, Line

_BATCH_SECONDS = 0.25
_ASK_AGAIN_SECONDS = 1.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 30.0
_HEALTHY_SECONDS = 10.0
"""A connection that gave data for so long starts the pauses afresh."""
_UNANSWERED = 3
"""Connections after which a sender that has never given a configuration is taken to be set up otherwise."""


@dataclass
class Client:
    address: Address
    idcode: int | None
    listen: bool | None
    cfg3: bool
    timeout: float
    retries: int | None
    decoder: Decoder = field(default_factory=Decoder)
    state: str = "connecting"
    stopping: bool = False
    reconnections: int = 0
    foreign_frames: int = 0
    _ever_configured: bool = False
    _gave_data: bool = False

    def batches(self) -> Generator[list[Run], None, None]:
        """What has come, several times a second even if that is nothing, until `stopping` is set."""
        pause, failures, unanswered = _FIRST_PAUSE, 0, 0
        while not self.stopping:
            began, connected, self._gave_data = time.monotonic(), False, False
            try:
                with closing(Line(self.address, self.listen, self.timeout)) as line:
                    self.listen, connected = line.listens, True
                    yield from self._converse(line)
                cause = ""
            except OSError as error:
                cause = error.strerror or str(error)
                # Over UDP, this is how a sender that is not there shows.
                connected &= not (self.listen or isinstance(error, ConnectionRefusedError))
            yield self._own(self.decoder.finish())
            if self.stopping:
                return
            failures = 1 if self._gave_data else failures + 1
            unanswered += connected and not self._ever_configured
            self._give_up(cause, failures, unanswered)
            if failures == 1:
                what = "lost" if self._gave_data else "cannot read"
                warn([f"{what} {self.address.url}: {cause}; trying again"])
            if self._gave_data and time.monotonic() - began > _HEALTHY_SECONDS:
                pause = _FIRST_PAUSE
            self.state, resume = f"waiting to reconnect ({cause})", time.monotonic() + pause
            while not self.stopping and (left := resume - time.monotonic()) > 0:
                time.sleep(min(left, _BATCH_SECONDS))
                yield []
            pause, self.reconnections = min(2 * pause, _LONGEST_PAUSE), self.reconnections + 1

    def _give_up(self, cause: str, failures: int, unanswered: int) -> None:
        spent = self.retries is not None and failures > self.retries
        if unanswered >= _UNANSWERED or (spent and unanswered and not self._ever_configured):
            raise ReadError(
                f"{self.address.url} gave no configuration when asked with IDCODE {self._asking_as} "
                f"({cause}). A PMU ignores any IDCODE but its own; give that with {option('idcode')}"
            )
        if spent:
            raise ReadError(f"gave up on {self.address.url} after {failures} attempt(s): {cause}")

    @property
    def _asking_as(self) -> int:
        return next(iter(self.decoder.idcodes), 1) if self.idcode is None else self.idcode

    def _converse(self, line: Line) -> Iterator[list[Run]]:
        self.state = "waiting for a configuration"
        silence, asked, asks = 0.0, -np.inf, 0
        patience, started, usual = self.timeout, False, (0, 0)
        try:
            while True:
                configuration = self.decoder.configuration(self._asking_as)
                if configuration and not started:
                    line.command(configuration.idcode, DATA_ON)
                    silence, started, self.state = 0.0, True, "waiting for data"
                if configuration:
                    asked, asks, patience = -np.inf, 0, self.timeout + 1 / configuration.rate_hz
                    usual = configuration.idcode, configuration.frame_size
                elif time.monotonic() - asked >= min(_ASK_AGAIN_SECONDS, self.timeout / 3):
                    # Every sender has CFG-2, but for one with too many stations to fit in a frame.
                    line.command(self._asking_as, SEND_CFG3 if self.cfg3 or asks % 2 else SEND_CFG2)
                    asked, asks = time.monotonic(), asks + 1
                received, last, lost = bytearray(self.decoder.unused), self.stopping, None
                began = time.monotonic()
                try:
                    line.gather(received, _BATCH_SECONDS / (10 if last else 1), hurry=not (started or last))
                except OSError as error:
                    lost = error
                silence += time.monotonic() - began  # the time that the host takes is not the line's fault
                runs = self._own(self.decoder.decode(np.frombuffer(received, np.uint8)))
                yield runs
                if last:
                    return
                # Frames that are held for an announced change show, too, that the line is alive.
                if runs or usual in self.decoder.data_sizes:
                    silence, self._gave_data, self.state = 0.0, True, "receiving"
                elif not lost and silence > patience:
                    lost = TimeoutError(
                        f"no {'data' if started else 'configuration'} came for {patience:.2g} s"
                    )
                if lost:
                    self._check_idcode()
                    if not (line.listens and self.retries is None):
                        raise lost
                    if self.state != "silent":  # the socket stays, so that no datagram is missed
                        warn([f"listening at {self.address.url}, but {lost}"])
                    self.state = "silent"
        finally:
            if started:
                with suppress(OSError):
                    line.command(self._asking_as, DATA_OFF)

    def _own(self, runs: list[Run]) -> list[Run]:
        for configuration in self.decoder.configurations:
            if self.idcode in (None, configuration.idcode):
                self.idcode, self._ever_configured = configuration.idcode, True
            elif not self.listen:
                self._check_idcode()
        own = [run for run in runs if run.configuration.idcode == self.idcode]
        self.foreign_frames += sum(
            len(run.frames.starts) for run in runs if run.configuration.idcode != self.idcode
        )
        return own

    def _check_idcode(self) -> None:
        others = self.decoder.idcodes
        if others and self._asking_as not in others and not self._ever_configured:
            raise ReadError(
                f"{self.address.url} sends IDCODE {', '.join(map(str, others))}, not {self.idcode}; correct "
                f"{option('idcode')}, or the address"
            )
