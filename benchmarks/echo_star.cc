// The traffic of `echo` in ns-3: each phone has a point-to-point link to the platform, and sends
// it one UDP packet a second to be echoed. Prints the packets sent and the seconds of the run.
#include <chrono>
#include <cstdio>
#include <cstdlib>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

static unsigned long sent = 0;

// The channel has no jitter of its own, so its delay is drawn again for each packet.
static void OnSend(Ptr<Channel> channel, Ptr<UniformRandomVariable> delay, Ptr<const Packet>) {
  sent++;
  channel->SetAttribute("Delay", TimeValue(Seconds(delay->GetValue())));
}

int main(int, char** argv) {
  const int phones = std::atoi(argv[1]), slots = std::atoi(argv[2]);
  const double mean = std::atof(argv[3]), jitter = std::atof(argv[4]), loss = std::atof(argv[5]);

  NodeContainer nodes;
  nodes.Create(phones + 1);
  InternetStackHelper stack;
  stack.SetIpv6StackInstall(false);
  stack.Install(nodes);
  PointToPointHelper links;
  links.SetDeviceAttribute("DataRate", StringValue("31Mbps"));
  Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
  auto delay = CreateObjectWithAttributes<UniformRandomVariable>(
      "Min", DoubleValue(mean - jitter), "Max", DoubleValue(mean + jitter));
  auto errors = CreateObject<RateErrorModel>();
  errors->SetUnit(RateErrorModel::ERROR_UNIT_PACKET);
  errors->SetRate(loss);

  UdpEchoServerHelper(9).Install(nodes.Get(0));
  for (int phone = 1; phone <= phones; phone++) {
    NetDeviceContainer ends = links.Install(nodes.Get(0), nodes.Get(phone));
    for (int end = 0; end < 2; end++) {
      ends.Get(end)->SetAttribute("ReceiveErrorModel", PointerValue(errors));
      ends.Get(end)->TraceConnectWithoutContext(
          "MacTx", MakeBoundCallback(&OnSend, ends.Get(end)->GetChannel(), delay));
    }
    UdpEchoClientHelper client(addresses.Assign(ends).GetAddress(0), 9);
    addresses.NewNetwork();
    client.SetAttribute("MaxPackets", UintegerValue(slots));
    client.SetAttribute("Interval", TimeValue(Seconds(1)));
    client.SetAttribute("PacketSize", UintegerValue(8));
    client.Install(nodes.Get(phone));
  }

  Simulator::Stop(Seconds(slots));
  const auto started = std::chrono::steady_clock::now();
  Simulator::Run();
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - started;
  std::printf("%lu %f\n", sent, took.count());
  std::fflush(stdout);
  std::_Exit(0);
}
