// latency/wake_up.py as a Go programmer would write it, over channels.
package main

import (
	"fmt"
	"sync/atomic"
	"time"
)

const team = 4

func main() {
	hogs, rounds, before, after := argument(1), argument(2), argument(3), argument(4)
	var started int64
	for i := 0; i < hogs; i++ {
		go func() {
			atomic.AddInt64(&started, 1)
			for x := 1; x >= 0; {
				x = busyWork(x, 1000)
			}
		}()
	}
	for atomic.LoadInt64(&started) < int64(hogs) {
	}
	origin := time.Now()
	var delays [team][]time.Duration
	var asks, answers [team]chan time.Duration
	for i := range asks {
		asks[i], answers[i] = make(chan time.Duration, 1), make(chan time.Duration, 1)
		delays[i] = make([]time.Duration, rounds)
		go func(me int) {
			for round := range delays[me] {
				wokenAt := <-asks[me]
				delays[me][round] = time.Since(origin) - wokenAt
				answers[me] <- 0
			}
		}(i)
	}
	for round := 0; round < rounds; round++ {
		atomic.AddInt64(&started, int64(busyWork(round, before)&1))
		for _, ask := range asks {
			ask <- time.Since(origin)
		}
		atomic.AddInt64(&started, int64(busyWork(round, after)&1))
		for _, answer := range answers {
			<-answer
		}
	}
	for _, own := range delays {
		for _, delay := range own {
			fmt.Println(delay.Nanoseconds())
		}
	}
}
