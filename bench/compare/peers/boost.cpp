// Boost.Context and Boost.Fiber.
#include <malloc.h>

#include <boost/context/detail/fcontext.hpp>
#include <boost/fiber/all.hpp>
#include <thread>

#include "measure.h"

namespace fibers = boost::fibers;

// Small stacks from malloc, without guard pages, are the fastest that are safe on several threads.
struct Fibers {
  using Mutex = fibers::mutex;
  using Cond = fibers::condition_variable;
  template <class Fn> static fibers::fiber spawn(Fn fn, fibers::launch when = fibers::launch::post) {
    return fibers::fiber(when, std::allocator_arg, fibers::fixedsize_stack(16 * 1024), fn);
  }
};

static void rawSwitch() {
  using namespace boost::context::detail;
  std::vector<char> stack(64 * 1024);
  fcontext_t peer = make_fcontext(stack.data() + stack.size(), stack.size(), [](transfer_t from) {
    while (true) from = jump_fcontext(from.fctx, nullptr);
  });
  timePerOp([&](long n) {
    for (long i = 0; i < n / 2; i++) peer = jump_fcontext(peer, nullptr).fctx;
  });
}

// As in BenchmarkYield, the clock runs only while every fiber exists.
static void yields(int n) {
  const long rounds = 10000000 / n;
  int started = 0, finished = 0;
  double start = 0;
  team<Fibers>(n, [&](int) {
    if (++started == n) start = nanotime();
    while (started < n) boost::this_fiber::yield();
    for (long i = 0; i < rounds; i++) boost::this_fiber::yield();
    if (++finished == n) result((nanotime() - start) / (rounds * n));
    while (finished < n) boost::this_fiber::yield();
  });
}

// Channels that hold one value are faster in Boost.Fiber than unbuffered ones.
static void chanPingPong() {
  timePerOp([](long n) {
    fibers::buffered_channel<long> there(2), back(2);
    long ball = 0;
    team<Fibers>(2, [&](int id) {
      for (long i = 0; i < n / 2; i++) {
        if (id == 0) {
          there.push(ball);
          ball = back.value_pop();
        } else {
          back.push(there.value_pop() + 1);
        }
      }
    });
    require(ball == n / 2, "a round trip was lost");
  });
}

// A child runs at once, and is detached so that its stack is freed as soon as it ends.
static long skynet(long first, long count) {
  if (count == 1) return first;
  fibers::buffered_channel<long> sums(16);
  for (int i = 0; i < 10; i++) {
    Fibers::spawn([=, &sums] { sums.push(skynet(first + i * count / 10, count / 10)); }, fibers::launch::dispatch).detach();
  }
  long sum = 0;
  for (int i = 0; i < 10; i++) sum += sums.value_pop();
  return sum;
}

static void timeSkynet() {
  mallopt(M_TRIM_THRESHOLD, -1);
  double start = 0;
  for (int run = 0; run < 2; run++) { // the first warms the allocator
    start = nanotime();
    require(skynet(0, 1000000) == 499999500000, "the sum is wrong");
  }
  result(nanotime() - start);
}

static void stealOnTwoThreads() {
  auto join = [] { fibers::use_scheduling_algorithm<fibers::algo::work_stealing>(2); }; // waits for the other
  std::thread([=] {
    join();
    fibers::promise<void> never;
    never.get_future().wait();
  }).detach();
  join();
}

int main(int argc, char **argv) {
  return dispatch(argc, argv, {
      {"Switch/cpus=1/impl=fcontext", rawSwitch},
      {"Yield/threads=2/cpus=1/impl=fiber", [] { yields(2); }},
      {"Yield/threads=10000/cpus=1/impl=fiber", [] { yields(10000); }},
      {"SpawnJoin/cpus=1/impl=fiber", spawnJoin<Fibers>},
      {"CondPingPong/cpus=1/impl=fiber", condPingPong<Fibers>},
      {"ChanPingPong/cpus=1/impl=fiber", chanPingPong},
      {"MutexUncontended/cpus=1/impl=fiber", [] { lockedIncrements<Fibers>(1); }},
      {"Skynet/cpus=1/impl=fiber", timeSkynet},
      {"Skynet/cpus=2/impl=fiber", [] { stealOnTwoThreads(), timeSkynet(); }},
  });
}
