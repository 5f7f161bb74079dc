/* A board with no operating system. PPP's timers and limits are lwIP's defaults. */
#define NO_SYS 1
#define SYS_LIGHTWEIGHT_PROT 0
#define LWIP_NETCONN 0
#define LWIP_SOCKET 0
#define LWIP_ARP 0
#define LWIP_DNS 1

#define MEM_ALIGNMENT 8
#define MEM_SIZE 65536
#define PBUF_POOL_SIZE 32
#define TCP_MSS 1460

#define PPP_SUPPORT 1
#define PPP_SERVER 1
#define PAP_SUPPORT 1
#define CHAP_SUPPORT 1
