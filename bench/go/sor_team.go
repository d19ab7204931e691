// blocking/sor_team.py as a Go programmer would write it, with a barrier over a condition variable.
package main

import (
	"fmt"
	"sync"
)

const omega = 1.25

type barrier struct {
	changed                 *sync.Cond
	parties, waiting, round int
}

func (b *barrier) wait() {
	b.changed.L.Lock()
	round := b.round
	if b.waiting++; b.waiting == b.parties {
		b.waiting, b.round = 0, round+1
		b.changed.Broadcast()
	}
	for b.round == round {
		b.changed.Wait()
	}
	b.changed.L.Unlock()
}

// The conversions keep the compiler from fusing a multiplication with the addition.
func relax(grid []float64, n, low, high, colour int) {
	for i := low; i < high; i++ {
		for k := i*n + 1 + (i+colour)%2; k < i*n+n-1; k += 2 {
			around := grid[k-1] + grid[k+1] + grid[k-n] + grid[k+n]
			grid[k] = float64(omega/4*around) + float64((1-omega)*grid[k])
		}
	}
}

func main() {
	team, n, sweeps := argument(1), argument(2), argument(3)
	grid := make([]float64, n*n)
	for k := range grid {
		grid[k] = 1
		if i, j := k/n, k%n; i > 0 && i < n-1 && j > 0 && j < n-1 {
			grid[k] = float64(mix(k)>>10) / (1 << 53)
		}
	}
	meeting := barrier{changed: sync.NewCond(&sync.Mutex{}), parties: team}
	var members sync.WaitGroup
	members.Add(team)
	for i := 0; i < team; i++ {
		go func(me int) {
			defer members.Done()
			for phase := 0; phase < 2*sweeps; phase++ {
				relax(grid, n, 1+(n-2)*me/team, 1+(n-2)*(me+1)/team, phase%2)
				meeting.wait()
			}
		}(i)
	}
	members.Wait()
	fmt.Println(int(1e12 * grid[n/2*n+n/2]))
}
