// parallel/ping_pong.py as a Go programmer would write it, over unbuffered channels.
package main

import (
	"fmt"
	"os"
	"strconv"
)

func main() {
	n, _ := strconv.Atoi(os.Args[1])
	ping, pong := make(chan int), make(chan int)
	go func() {
		for i := 0; i < n; i++ {
			pong <- <-ping + 1
		}
	}()
	count := 0
	for i := 0; i < n; i++ {
		ping <- count
		count = <-pong
	}
	fmt.Println(count)
}
