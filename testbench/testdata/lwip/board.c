/*
 * A board made of lwIP, for the tests. It calls on a serial port, serves lwIP's
 * sample page on port 80, and calls again when the link ends.
 *
 *   board [-u USER -p PASSWORD] [-s] [-g HOST:PORT] DEVICE
 *
 * -s makes it the server, at 192.0.2.1, which asks for the user and password.
 * -g fetches /page each time that the link comes up, and prints it.
 */
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "lwip/apps/http_client.h"
#include "lwip/apps/httpd.h"
#include "lwip/init.h"
#include "lwip/timeouts.h"
#include "netif/ppp/pppos.h"

static int port, is_server, link_is_down = 1;
static char *web_host;
static int web_port;

u32_t sys_now(void)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

u32_t sys_jiffies(void) { return sys_now(); }

static u32_t transmit(ppp_pcb *ppp, u8_t *data, u32_t size, void *unused)
{
	return write(port, data, size) < 0 ? 0 : size;
}

static err_t print_body(void *unused, struct altcp_pcb *connection, struct pbuf *body, err_t err)
{
	for (struct pbuf *piece = body; piece != NULL; piece = piece->next)
		fwrite(piece->payload, 1, piece->len, stdout);
	altcp_recved(connection, body->tot_len);
	pbuf_free(body);
	return ERR_OK;
}

static void fetched(void *unused, httpc_result_t result, u32_t size, u32_t status, err_t err)
{
	printf("\nfetched: result %d, status %u, %u bytes\n", result, status, size);
}

static void link_changed(ppp_pcb *ppp, int error, void *unused)
{
	static const httpc_connection_t settings = {.result_fn = fetched};
	if (error != PPPERR_NONE) {
		printf("down: error %d\n", error);
		link_is_down = 1;
		return;
	}
	printf("up: %s\n", ip4addr_ntoa(netif_ip4_addr(ppp_netif(ppp))));
	if (web_host != NULL)
		httpc_get_file_dns(web_host, web_port, "/page", &settings, print_body, NULL, NULL);
}

static void call(ppp_pcb *ppp)
{
	ip4_addr_t ours, theirs;
	if (!is_server) {
		ppp_set_usepeerdns(ppp, 1);
		ppp_connect(ppp, 0);
		return;
	}
	IP4_ADDR(&ours, 192, 0, 2, 1);
	IP4_ADDR(&theirs, 192, 0, 2, 2);
	ppp_set_ipcp_ouraddr(ppp, &ours);
	ppp_set_ipcp_hisaddr(ppp, &theirs);
	ppp_listen(ppp);
}

int main(int argc, char **argv)
{
	char *user = NULL, *password = NULL;
	for (int option; (option = getopt(argc, argv, "u:p:sg:")) != -1;) {
		switch (option) {
		case 'u': user = optarg; break;
		case 'p': password = optarg; break;
		case 's': is_server = 1; break;
		case 'g':
			web_host = strtok(optarg, ":");
			web_port = atoi(strtok(NULL, ""));
			break;
		default: return 2;
		}
	}
	struct termios raw;
	if (optind != argc - 1 || (port = open(argv[optind], O_RDWR | O_NOCTTY)) < 0 || tcgetattr(port, &raw) < 0) {
		perror("open the device");
		return 1;
	}
	cfmakeraw(&raw);
	tcsetattr(port, TCSAFLUSH, &raw);
	setvbuf(stdout, NULL, _IOLBF, 0);

	static struct netif interface;
	lwip_init();
	httpd_init();
	ppp_pcb *ppp = pppos_create(&interface, transmit, link_changed, NULL);
	ppp_set_default(ppp);
	if (user != NULL) {
		ppp_set_auth(ppp, PPPAUTHTYPE_ANY, user, password);
		ppp_set_auth_required(ppp, is_server);
	}
	for (;;) {
		if (link_is_down) {
			link_is_down = 0;
			call(ppp);
		}
		if (poll(&(struct pollfd){.fd = port, .events = POLLIN}, 1, 10) > 0) {
			u8_t data[512];
			ssize_t size = read(port, data, sizeof data);
			if (size <= 0)
				return 0;
			pppos_input(ppp, data, size);
		}
		sys_check_timeouts();
	}
}
