// parallel/ring.py as a Go programmer would write it, over unbuffered channels.
package main

import (
	"fmt"
	"os"
	"strconv"
)

func main() {
	n, _ := strconv.Atoi(os.Args[1])
	laps, _ := strconv.Atoi(os.Args[2])
	first := make(chan int)
	last := first
	for i := 1; i < n; i++ {
		from, to := last, make(chan int)
		go func() {
			for lap := 0; lap < laps; lap++ {
				to <- <-from + 1
			}
		}()
		last = to
	}
	count := 0
	for lap := 0; lap < laps; lap++ {
		first <- count
		count = <-last + 1
	}
	fmt.Println(count)
}
