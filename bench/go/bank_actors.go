// blocking/bank_actors.py as a Go programmer would write it. No mailbox can hold more than the
// window of transfers, so channels of that size never make a sender wait.
package main

import "fmt"

const window, stop = 256, -1

func account(me int, boxes []chan int, work int, result chan int) {
	teller, balance := len(boxes)-1, 0
	for message := <-boxes[me]; message != stop; message = <-boxes[me] {
		amount := busyWork(message/2, work) % 1024
		if message%2 == 0 {
			balance -= amount
			boxes[mix(message)%teller] <- message + 1
		} else {
			balance += amount
			boxes[teller] <- amount
		}
	}
	result <- balance * me
}

func main() {
	n, transfers, work := argument(1), argument(2), argument(3)
	boxes, results := make([]chan int, n+1), make(chan int, n)
	for i := range boxes {
		boxes[i] = make(chan int, window)
	}
	for i := 0; i < n; i++ {
		go account(i, boxes, work, results)
	}
	moved, weighted, open := 0, 0, window
	if transfers < open {
		open = transfers
	}
	for i := 0; i < transfers+open; i++ {
		if i >= open {
			moved += <-boxes[n]
		}
		if i < transfers {
			boxes[mix(2*i+1)%n] <- 2 * i
		}
	}
	for i := 0; i < n; i++ {
		boxes[i] <- stop
	}
	for i := 0; i < n; i++ {
		weighted += <-results
	}
	fmt.Println(moved, weighted)
}
