package policy_test

import (
	"errors"
	"fmt"
	"time"

	"github.com/weft/weft/uthread/policy"
)

// A policy needs no threads: this plays the part of the runtime.
func Example() {
	p, err := policy.Priority().(policy.Starter).Start(policy.Machine{CPUs: 1, Quantum: time.Millisecond})
	if err != nil {
		panic(err)
	}
	p.Ready(&policy.Task{Name: "backup", Priority: -1}, policy.Created, 0)
	p.Ready(&policy.Task{Name: "editor"}, policy.Created, 0)
	p.Ready(&policy.Task{Name: "audio", Priority: 9}, policy.Created, 0)
	for t := p.Next(0); t != nil; t = p.Next(0) {
		fmt.Println(t.Name)
	}
	// Output:
	// audio
	// editor
	// backup
}

func ExampleEDF() {
	p := policy.EDF().(policy.Admitter)
	for range 4 {
		third := &policy.Periodic{Period: 30 * time.Millisecond, Budget: 10 * time.Millisecond, Hard: true}
		err := p.Admit(&policy.Task{Periodic: third}, 0)
		fmt.Println("refused:", errors.Is(err, policy.ErrRefused))
	}
	// Output:
	// refused: false
	// refused: false
	// refused: false
	// refused: true
}
