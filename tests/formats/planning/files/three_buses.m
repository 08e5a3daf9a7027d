function mpc = three_buses
% Three buses in a ring. Made in Zürich.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	70	1	150	30	2	-5	2	0.98	-3.5	220	9	1.1	0.9;
	10	3	0	0	0	0	1	1.02	0	220	8	1.1	0.9;
	20	2	0	12	0	0	1	1	0	0	9	1.1	0.9;
];
mpc.gen = [
	10	100	5	Inf	-Inf	1.02	100	1	Inf	-Inf;
	20	52	0	60	-60	1.01	100	1	80	10;
	70	0	7	10	-10	1.05	100	0	40	0;
];
mpc.branch = [
	10	20	0.01	0.1	0.02	0	0	0	0	0	1	-360	360;
	20	70	0.02	0.2	0	120	0	0	0.95	2	1	-360	360;
	10	70	0.01	0.1	0	Inf	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0.01	20	100;
	2	0	0	2	30	5	0;
	2	0	0	1	9	0	0;
];
mpc.bus_name = {
	'Genève 50% ''A''';
	'North; [1]';
	'South ...';
};
