import asyncio
import os
import signal
import socket
import sys
from pathlib import Path

import aiomqtt
import pytest

from eew.errors import UserError
from eew.service.broker import Broker
from eew.service.supervisor import Supervisor
from tests.support.updates import until


@pytest.fixture
async def broker():
    broker = Broker("127.0.0.1", 0)
    await broker.start()
    yield broker
    await broker.stop()


def anyone(broker, **options):
    return aiomqtt.Client("127.0.0.1", broker.port, timeout=30, **options)


def the_service(broker):
    return anyone(broker, username=broker.username, password=broker.password)


async def first_payload(client):
    return (await asyncio.wait_for(anext(client.messages), 30)).payload


async def until_closed(port):
    async with asyncio.timeout(30):
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)):
                    return
            await asyncio.sleep(0.05)


@pytest.mark.parametrize("topics", ["#", "eew/#", "eew/shutdown/+"])
async def test_anyone_may_subscribe_at_qos_1(broker, topics):
    async with anyone(broker) as listener, the_service(broker) as service:
        await listener.subscribe(topics, qos=1)
        await service.publish("eew/shutdown/gas", b"real", qos=1)
        message = await asyncio.wait_for(anext(listener.messages), 30)
    assert (message.payload, message.qos) == (b"real", 1)


async def test_only_the_service_may_publish(broker):
    topic = "eew/shutdown/gas"
    async with anyone(broker) as listener, the_service(broker) as service:
        await listener.subscribe("eew/#", qos=1)
        async with anyone(broker) as other:
            for qos in (0, 1, 2):
                await other.publish(topic, b"not ours", qos=qos)
                await other.publish(topic, b"not ours", qos=qos, retain=True)
            await other.subscribe("eew/#")  # answered only once the broker has dealt with all of the above
        await service.publish(topic, b"real", qos=1)
        assert await first_payload(listener) == b"real"
        async with anyone(broker) as latecomer:
            await latecomer.subscribe("eew/#", qos=1)
            await service.publish(topic, b"nothing was retained", qos=1)
            assert await first_payload(latecomer) == b"nothing was retained"


async def test_a_subscribers_last_will_is_not_published(broker):
    async with anyone(broker) as listener, the_service(broker) as service:
        await listener.subscribe("eew/#", qos=1)
        with pytest.raises(aiomqtt.MqttError):  # noqa: PT012
            async with anyone(broker, will=aiomqtt.Will("eew/shutdown/gas", b"not ours", qos=1)) as other:
                other._client.socket().shutdown(socket.SHUT_RDWR)
                await first_payload(other)
        await asyncio.sleep(0.3)
        await service.publish("eew/shutdown/gas", b"real", qos=1)
        assert await first_payload(listener) == b"real"


async def test_a_subscriber_that_stays_away_cannot_fill_it_and_is_served_on_its_return(monkeypatch):
    monkeypatch.setattr("eew.service.broker.QUEUE_BYTES", 200_000)
    monkeypatch.setattr("eew.service.broker._STORE_BYTES", 1_000_000)
    broker, persistent = Broker("127.0.0.1", 0), {"identifier": "valve", "clean_session": False}
    await broker.start()
    try:
        async with anyone(broker, **persistent) as valve:
            await valve.subscribe("eew/#", qos=1)
        async with the_service(broker) as service:
            for _ in range(150):
                await service.publish("eew/heartbeat", bytes(10_000), qos=1)
            await service.publish("eew/shutdown/gas", b"real", qos=1)
        async with anyone(broker, **persistent) as valve:
            older = 0
            while await first_payload(valve) != b"real":
                older += 1
        assert older < 20
    finally:
        await broker.stop()


async def test_a_wrong_password_is_refused(broker):
    with pytest.raises(aiomqtt.MqttError):
        async with anyone(broker, username=broker.username, password="wrong"):
            pass


async def test_a_busy_port_says_what_to_change():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(UserError, match=rf"127.0.0.1:{port}: another program .* under \[broker\]"):
            await Broker("127.0.0.1", port).start()


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
async def test_it_is_replaced_on_the_same_port_when_it_dies_or_hangs(broker, fault):
    supervisor = Supervisor()
    supervisor.start("broker", broker.run)
    await asyncio.sleep(0)
    first = broker._process
    os.killpg(first.pid, fault)
    await until(lambda: not broker.running)
    async with asyncio.timeout(60):
        while True:
            await asyncio.sleep(0.1)
            if broker._process not in (first, None):
                try:
                    async with the_service(broker) as service:
                        await service.publish("eew/heartbeat", b"back", qos=1)
                    break
                except aiomqtt.MqttError:
                    continue
    assert supervisor.states["broker"].restarts >= 1
    await supervisor.stop()


async def test_it_is_gone_with_its_files_when_the_service_is_killed():
    script = (
        "import asyncio\nfrom eew.service.broker import Broker\n"
        "async def main():\n b = Broker('127.0.0.1', 0)\n await b.start()\n"
        " print(b.port, b._folder, flush=True)\n await asyncio.sleep(120)\nasyncio.run(main())"
    )
    owner = await asyncio.create_subprocess_exec(sys.executable, "-c", script, stdout=asyncio.subprocess.PIPE)
    port, folder = (await owner.stdout.readline()).decode().split()
    owner.kill()
    await owner.wait()
    await until_closed(int(port))
    async with asyncio.timeout(30):
        while await asyncio.to_thread(Path(folder).exists):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
