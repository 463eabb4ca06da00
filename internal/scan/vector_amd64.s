//go:build !purego

#include "textflag.h"

// FILL sets each byte of a register.
#define FILL(byte, register) \
	MOVL         $byte, AX; \
	VMOVD        AX, X0;    \
	VPBROADCASTB X0, register

// func markVectors(bits, text []byte)
TEXT ·markVectors(SB), NOSPLIT, $0-48
	MOVQ bits_base+0(FP), DI
	MOVQ text_base+24(FP), SI
	MOVQ text_len+32(FP), R9
	ADDQ SI, R9
	FILL(0x02, Y8)
	FILL(0x20, Y9)
	FILL(0x5c, Y10)
	JMP  more

vector:
	// With bit 1 flipped, just the quote and the control characters are at most 0x20.
	VMOVDQU   (SI), Y0
	VPXOR     Y8, Y0, Y1
	VPMAXUB   Y9, Y1, Y1
	VPCMPEQB  Y9, Y1, Y1
	VPCMPEQB  Y10, Y0, Y0
	VPOR      Y1, Y0, Y0
	VPMOVMSKB Y0, AX
	NOTL      AX
	MOVL      AX, (DI)
	ADDQ      $32, SI
	ADDQ      $4, DI

more:
	CMPQ SI, R9
	JCS  vector
	VZEROUPPER
	RET
