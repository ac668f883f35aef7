package lab_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/lab"
	"github.com/weft/weft/uthread/policy"
)

func ExampleRun() {
	jobs := []lab.Job{
		{Name: "long", Work: 100 * time.Millisecond},
		{Name: "short", Work: 10 * time.Millisecond, At: 10 * time.Millisecond},
	}
	for _, p := range []policy.Policy{policy.FIFO(), policy.SRPT()} {
		result, err := lab.Run(context.Background(), uthread.Config{Virtual: true, Policy: p}, jobs)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(result.Turnaround.Mean, result.Jobs[1].Response)
	}
	// Output:
	// 100ms 90ms
	// 60ms 0s
}
