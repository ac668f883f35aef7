package main

import (
	"github.com/weft/weft/sync2"
	"github.com/weft/weft/uthread"
)

var lockOrder = bug{
	name: "lock-order",
	mistake: `A transfer locks the account that pays and then the one that is paid. Two transfers in opposite
directions can each get one lock, and wait for the other's.`,
	cure:   "The cure is for everyone to take the locks in the same order.",
	broken: func() { swapMoney(lockPayerFirst) },
	mended: func() { swapMoney(lockLowerFirst) },
}

type account struct {
	mu              sync2.Mutex
	number, balance int
}

func lockPayerFirst(from, to *account) {
	from.mu.Lock()
	to.mu.Lock()
}

func lockLowerFirst(a, b *account) {
	if a.number > b.number {
		a, b = b, a
	}
	a.mu.Lock()
	b.mu.Lock()
}

func swapMoney(lockBoth func(from, to *account)) {
	transfer := func(from, to *account) {
		lockBoth(from, to)
		from.balance--
		to.balance++
		from.mu.Unlock()
		to.mu.Unlock()
	}
	a, b := &account{number: 1}, &account{number: 2}
	uthread.Go(func() { transfer(b, a) }, uthread.WithName("refund"))
	transfer(a, b)
}
