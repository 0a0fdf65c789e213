"""Phones send jobs at random times, and the platform serves them on a few cores: an M/M/c queue."""

import simpy

from protocols.api import PLATFORM, SECOND, Duration, Judge, Protocol, Role, Settings, metric


class CoresSettings(Settings):
    cores: int = 3
    gap: Duration = 2 * SECOND  # the mean time between one phone's jobs
    service: Duration = 1 * SECOND  # the mean time for which a job needs a core


class Client(Role):
    def run(self):
        draw = self.ctx.random("jobs")
        while True:
            yield self.ctx.timeout(draw.expovariate(1 / self.protocol.settings.gap))
            self.ctx.send(PLATFORM, "job")


class Server(Role):
    def run(self):
        cores = simpy.Resource(self.ctx.env, self.protocol.settings.cores)
        while True:
            sender, job = yield self.ctx.receive()
            self.ctx.env.process(self.serve(cores, sender, job))

    def serve(self, cores, sender, job):
        arrived = self.ctx.now
        with cores.request() as core:
            yield core
            self.ctx.observe(self.ctx.now - arrived)
            draw = self.ctx.random("service")
            yield self.ctx.timeout(draw.expovariate(1 / self.protocol.settings.service))


class Waits(Judge):
    def on_start(self):
        self.jobs = self.queued = self.total = 0

    def on_observation(self, time, node, observation):
        self.jobs += 1
        self.queued += observation > 0
        self.total += observation

    @metric()
    def wait_seconds(self):
        """Mean wait for a core."""
        return self.total / self.jobs / SECOND if self.jobs else None

    @metric()
    def waited(self):
        """Share of jobs that found every core busy."""
        return self.queued / self.jobs if self.jobs else None


class Cores(Protocol):
    settings_type = CoresSettings
    phone_role = Client
    platform_role = Server
    judge = Waits
    default_count = 4
