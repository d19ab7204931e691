// collected/garbage_forest.bril as a Go programmer would write it.
package main

import (
	"fmt"
	"os"
	"strconv"
)

func main() {
	depth, _ := strconv.Atoi(os.Args[1])
	rounds, _ := strconv.Atoi(os.Args[2])
	n, _ := strconv.Atoi(os.Args[3])
	counts := make(chan int, n)
	for i := 0; i < n; i++ {
		go func() {
			total := 0
			for round := 0; round < rounds; round++ {
				total += count(build(depth))
			}
			counts <- total
		}()
	}
	total := 0
	for i := 0; i < n; i++ {
		total += <-counts
	}
	fmt.Println(total)
}
