// What the C++ peers share. Each is run as "peer WORKLOAD" and prints "VALUE UNIT" pairs, as a Go benchmark does.
#pragma once

#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

using Workloads = std::map<std::string, std::function<void()>>;

inline double nanotime() {
  using namespace std::chrono;
  return duration<double, std::nano>(steady_clock::now().time_since_epoch()).count();
}

inline void require(bool ok, const char *what) {
  if (!ok) {
    fprintf(stderr, "%s\n", what);
    _exit(1);
  }
}

inline void result(double value, const char *unit = "ns/op") { printf("%f %s\n", value, unit); }

// Runs body(n) with n growing, as Go's testing package does, until it takes long enough to trust.
template <class Body> void timePerOp(Body body) {
  for (long n = 16;; n *= 4) {
    double start = nanotime();
    body(n);
    if (double elapsed = nanotime() - start; elapsed > 2e8) return result(elapsed / n);
  }
}

// The workloads below take a library L, which has a Mutex, a Cond, spawn(fn) and yield().

template <class L, class Fn> void team(int n, Fn fn) {
  std::vector<decltype(L::spawn([] {}))> members;
  for (int id = 0; id < n; id++) members.push_back(L::spawn([=, &fn] { fn(id); }));
  for (auto &member : members) member.join();
}

template <class L> void spawnJoin() {
  timePerOp([](long n) {
    for (long i = 0; i < n; i++) L::spawn([] {}).join();
  });
}

template <class L> void condPingPong() {
  timePerOp([](long n) {
    typename L::Mutex mutex;
    typename L::Cond changed;
    int turn = 0;
    team<L>(2, [&](int id) {
      for (long i = 0; i < n / 2; i++) {
        std::unique_lock held(mutex);
        changed.wait(held, [&] { return turn == id; });
        turn = 1 - id;
        changed.notify_one();
      }
    });
  });
}

template <class L> void lockedIncrements(int members) {
  timePerOp([=](long n) {
    typename L::Mutex mutex;
    long count = 0;
    team<L>(members, [&](int) {
      for (long i = 0; i < n / members; i++) {
        std::lock_guard held(mutex);
        count++;
      }
    });
    require(count == n, "an increment was lost");
  });
}

// With no argument, lists the workloads.
inline int dispatch(int argc, char **argv, const Workloads &workloads) {
  if (argc < 2) {
    for (auto &[name, _] : workloads) puts(name.c_str());
    return 0;
  }
  require(workloads.count(argv[1]), "no such workload");
  workloads.at(argv[1])();
  fflush(stdout);
  _exit(0); // helper threads are still running
}
