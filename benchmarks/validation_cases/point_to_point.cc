// One point-to-point link of ns-3, with a drop-tail queue in bytes and no IP stack.
// Arguments: the queue's bytes, the delay in ms, the seconds of a phase, and each phase's bit/s.
// Reads a time in ns and a size for each packet. Prints each one's delay in ns, or nan if dropped.
#include <cstdio>
#include <cstdlib>
#include <map>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static const uint16_t kIpv4 = 0x0800;  // PPP must be told some protocol that it knows
static std::vector<uint64_t> sent;     // the packets' ids, in order
static std::map<uint64_t, Time> sentAt, delays;

// The device adds a PPP header, which takes time and room, so `size` includes it.
static void Send(Ptr<NetDevice> device, uint32_t size) {
  auto packet = Create<Packet>(size - PppHeader().GetSerializedSize());
  sent.push_back(packet->GetUid());
  sentAt[packet->GetUid()] = Simulator::Now();
  device->Send(packet, device->GetBroadcast(), kIpv4);
}

static bool Receive(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&) {
  delays[packet->GetUid()] = Simulator::Now() - sentAt.at(packet->GetUid());
  return true;
}

int main(int argc, char** argv) {
  NodeContainer nodes;
  nodes.Create(2);
  PointToPointHelper link;
  link.SetQueue("ns3::DropTailQueue", "MaxSize",
                QueueSizeValue(QueueSize(QueueSizeUnit::BYTES, std::atoi(argv[1]))));
  link.SetChannelAttribute("Delay", TimeValue(MilliSeconds(std::atoi(argv[2]))));
  link.DisableFlowControl();
  NetDeviceContainer ends = link.Install(nodes);
  auto sender = DynamicCast<PointToPointNetDevice>(ends.Get(0));
  ends.Get(1)->SetReceiveCallback(MakeCallback(&Receive));

  for (int phase = 0; phase + 4 < argc; phase++) {
    Simulator::Schedule(Seconds(phase * std::atoi(argv[3])), &PointToPointNetDevice::SetDataRate,
                        sender, DataRate(std::atoll(argv[phase + 4])));
  }
  long long time;
  unsigned size;
  while (std::scanf("%lld %u", &time, &size) == 2) {
    Simulator::Schedule(NanoSeconds(time), &Send, sender, size);
  }
  Simulator::Run();

  for (uint64_t id : sent) {
    if (delays.count(id)) {
      std::printf("%lld\n", static_cast<long long>(delays[id].GetNanoSeconds()));
    } else {
      std::puts("nan");
    }
  }
  std::fflush(stdout);
  std::_Exit(0);
}
