// The arguments, hash and busy work of the programs in blocking/.
package main

import (
	"os"
	"strconv"
)

const low63Bits = 1<<63 - 1

func argument(i int) int {
	n, _ := strconv.Atoi(os.Args[i])
	return n
}

func mix(x int) int {
	x = (x + 88172645463325252) * 6364136223846793005 & low63Bits
	x = (x ^ x>>32) * 2685821657736338717 & low63Bits
	return x ^ x>>29
}

func busyWork(x, rounds int) int {
	for i := 0; i < rounds; i++ {
		x = ((x^x>>17)*6364136223846793005 + i) & low63Bits
	}
	return x
}
