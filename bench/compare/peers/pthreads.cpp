// Kernel threads, and a bare timer signal.
#include <signal.h>
#include <time.h>

#include <algorithm>
#include <condition_variable>
#include <cstdint>
#include <thread>

#include "measure.h"

struct Pthreads {
  using Mutex = std::mutex;
  using Cond = std::condition_variable;
  template <class Fn> static std::thread spawn(Fn fn) { return std::thread(fn); }
};

static volatile sig_atomic_t signalled;

static double median(std::vector<double> &samples) {
  std::sort(samples.begin(), samples.end());
  return samples[samples.size() / 2];
}

// The same laps as BenchmarkPreemption, with a periodic timer whose handler only sets a flag.
static void bareSignal() {
  signal(SIGALRM, [](int) { signalled = 1; });
  timer_t timer;
  itimerspec everyMillisecond{{0, 1000000}, {0, 1000000}};
  require(timer_create(CLOCK_MONOTONIC, nullptr, &timer) == 0, "timer_create failed");
  require(timer_settime(timer, 0, &everyMillisecond, nullptr) == 0, "timer_settime failed");
  std::vector<double> plain, interrupted;
  uint64_t x = 1;
  for (double lapEnd = nanotime(); interrupted.size() < 500;) {
    for (int i = 0; i < 2000; i++) {
      x = x * 6364136223846793005u + 1;
      asm volatile("" : "+r"(x));
    }
    double now = nanotime();
    if (signalled) {
      signalled = 0;
      interrupted.push_back(now - lapEnd);
    } else if (plain.size() < 4096) {
      plain.push_back(now - lapEnd);
    }
    lapEnd = now;
  }
  result(median(interrupted) - median(plain));
}

int main(int argc, char **argv) {
  return dispatch(argc, argv, {
      {"SpawnJoin/cpus=1/impl=pthreads", spawnJoin<Pthreads>},
      {"CondPingPong/cpus=1/impl=pthreads", condPingPong<Pthreads>},
      {"MutexUncontended/cpus=1/impl=pthreads", [] { lockedIncrements<Pthreads>(1); }},
      {"MutexContended/cpus=2/impl=pthreads", [] { lockedIncrements<Pthreads>(8); }},
      {"Preemption/cpus=1/impl=signal", bareSignal},
  });
}
