"""Histories that once broke a rule, each cut down to the moves that matter.

`python -m tests.simulation --seed N` prints a failing history in this form. A story is named for
the right result.
"""

from tests.simulation.history import History, Move
from tests.simulation.station import DAY, HOUR, MINUTE, Station

STORIES = {
    "one of two experiments whose file is shut raises data_unreadable": History(
        Station(layout="two experiments"),
        [Move(HOUR + 30, "files_are_unreadable", file=2, heap=0, seconds=2 * HOUR)],
    ),
    "a reminder of a dead radar holds no stale duration": History(
        Station(period=180, remind_hours=2), [Move(HOUR, "the_radar_stops", seconds=4 * HOUR)]
    ),
    "flapping GPS is folded into one episode": History(
        Station(period=120), [Move(HOUR, "gps_flaps", times=12, lost=200, locked=20 * MINUTE)]
    ),
    "a restart does not end a flapping journal_failing a second time": History(
        Station(period=180),
        [
            *(
                Move(
                    at,
                    "the_state_disk_fails",
                    how="the journal is locked",
                    seconds=600,
                    reboot=False,
                )
                for at in (HOUR, 2 * HOUR, 3 * HOUR)
            ),
            Move(3.5 * HOUR, "the_daemon_is_stopped", seconds=5),
        ],
    ),
    "flapping that goes on while the daemon is stopped brings no early all-clear": History(
        Station(),
        [
            Move(0, "gps_flaps", times=8, lost=90, locked=17 * MINUTE),
            Move(HOUR, "the_daemon_is_stopped", seconds=75 * MINUTE),
        ],
    ),
    "a backlog that trickles in pages no one": History(
        Station(period=180),
        [
            Move(HOUR, "the_link_falls", seconds=3 * HOUR, trickle=5 * MINUTE),
            Move(2 * HOUR, "gps_is_lost", seconds=30 * MINUTE),
        ],
    ),
    "pings stop for a second unlock that no one has heard of": History(
        Station(period=180),
        [
            Move(HOUR, "gps_is_lost", seconds=20 * MINUTE),
            Move(HOUR + 600, "a_service_fails", who="recipient 1", how="refuses", seconds=2 * HOUR),
            Move(1.5 * HOUR, "gps_is_lost", seconds=HOUR),
        ],
    ),
    "the other recipient is warned of one that fails, across a restart": History(
        Station(period=180, recipients=3),
        [
            Move(HOUR, "a_service_fails", who="recipient 1", how="refuses", seconds=4 * HOUR),
            Move(HOUR + 600, "gps_is_lost", seconds=20 * MINUTE),
            Move(3 * HOUR, "the_daemon_is_stopped", seconds=5),
        ],
    ),
    "an all-clear reaches a URL that was edited while it was owed": History(
        Station(period=180),
        [
            Move(HOUR, "gps_is_lost", seconds=20 * MINUTE),
            Move(HOUR + 600, "a_service_fails", who="recipient 1", how="refuses", seconds=HOUR),
            Move(2 * HOUR + 600, "a_url_is_edited", who="recipient 1"),
        ],
    ),
    "a URL that returns to a new journal raises no old alert": History(
        Station(period=180, recipients=2),
        [
            Move(HOUR, "gps_is_lost", seconds=20 * MINUTE),
            Move(
                HOUR + 600, "a_setting_is_changed", setting="recipient 1 is left out", seconds=9000
            ),
            Move(2 * HOUR, "the_journal_is_ruined", size=0),
        ],
    ),
    "the news of a restart lists an unlock that began meanwhile": History(
        Station(period=180),
        [
            Move(HOUR, "the_daemon_is_stopped", seconds=HOUR),
            Move(1.5 * HOUR, "gps_is_lost", seconds=HOUR),
        ],
    ),
    "a slow clock whose files come in bursts is no stall": History(
        Station(period=180, rsync_seconds=240),
        [Move(0, "the_radars_clock_drifts", minutes=-6, seconds=2 * HOUR)],
    ),
    "a clock at the very limit raises one alert at most": History(
        Station(file_events=False),
        [Move(0, "the_radars_clock_drifts", minutes=-9, seconds=4 * HOUR)],
    ),
    "a radar that died while the PC slept is not ok": History(
        Station(period=180),
        [Move(HOUR, "the_pc_sleeps", seconds=8 * HOUR, radar_dies_after=3 * HOUR)],
    ),
    "a radar that shares its time is seen to lose its transmitter": History(
        Station(period=180, rest_seconds=15 * MINUTE),
        [Move(0, "the_transmitter_dies", after=DAY + 4 * HOUR, seconds=4 * HOUR, then=4 * HOUR)],
    ),
    "one experiment in four that loses its meteors raises data_unreadable": History(
        Station(period=120), [Move(HOUR, "one_experiment_in_four_cannot_be_read", seconds=2 * HOUR)]
    ),
    "a new folder that is shut raises data_unreadable": History(
        Station(period=180), [Move(HOUR, "a_new_folder_is_shut", name=20210104, seconds=HOUR)]
    ),
    "a record that is dated a little ahead hides no unlock": History(
        Station(layout="a file each"),
        [
            Move(HOUR, "one_record_is_misdated", by=9 * MINUTE),
            Move(HOUR + 2 * MINUTE, "gps_is_lost", seconds=5 * MINUTE),
        ],
    ),
    "a new file under a moved file's name is followed": History(
        Station(period=180),
        [
            Move(3 * HOUR, "a_file_is_moved", file=None, name=1),
            Move(4 * HOUR, "gps_is_lost", seconds=20 * MINUTE),
        ],
    ),
    "a person still knows of an episode that a backup brings back": History(
        Station(period=120, layout="two experiments", own_clock=False, remind_hours=2),
        [
            Move(1557.1, "the_radar_stops", seconds=2411.7),
            Move(3807.3, "the_link_falls", seconds=34216.9, trickle=0),
            Move(14388.0, "a_service_fails", who="recipient 1", how="is down", seconds=21451.9),
            Move(
                16694.6,
                "the_power_fails",
                seconds=26.7,
                radar_stays_off=0,
                boots="on time",
                set_after=0,
            ),
            Move(16748.6, "a_backup_is_restored", age=2601.8, whole_folder=True),
        ],
        seed=703000011,
    ),
    "records that three power cuts tear raise data_unreadable hours later": History(
        Station(period=180, layout="a file each", own_clock=False),
        [
            Move(
                at,
                "the_power_fails",
                seconds=seconds,
                radar_stays_off=off,
                boots="in 2000",
                set_after=HOUR,
            )
            for at, seconds, off in [(12370.2, 5 * HOUR, HOUR), (12800.5, 1, 0), (12849.5, 1, 0)]
        ],
        seed=703000048,
    ),
    "a check that is turned on again judges the next acquisition": History(
        Station(period=180),
        [
            Move(HOUR, "gps_is_lost", seconds=HOUR),
            Move(HOUR + 600, "a_setting_is_changed", setting="GPS is not checked", seconds=1230),
        ],
    ),
    "the news of a restart does not wait for a hole that was just filled": History(
        Station(period=120),
        [
            Move(HOUR, "the_radar_writes_in_pieces", seconds=1, zeros_first=False, overtaken=1200),
            Move(HOUR + 600, "the_radar_stops", seconds=HOUR),
            Move(HOUR + 24 * MINUTE, "the_daemon_is_killed", times=1, call=1, pace=60),
        ],
    ),
    "zeros behind a torn last row spoil only that one record": History(
        Station(
            period=10,
            layout="two experiments",
            own_clock=False,
            file_events=False,
            rest_seconds=900,
        ),
        [
            Move(1467.4, "the_radar_stops", seconds=19169.8),
            Move(
                12536.6,
                "the_radar_writes_in_pieces",
                seconds=5,
                zeros_first=False,
                overtaken=1804.3,
            ),
            Move(
                12594.8,
                "the_power_fails",
                seconds=4991,
                radar_stays_off=0,
                boots="on time",
                set_after=0,
            ),
        ],
        seed=703000232,
    ),
    "the first byte of a data record before a share's zeros is no loss": History(
        Station(
            period=120,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(
                9564.4, "the_radar_writes_in_pieces", seconds=16703.3, zeros_first=True, overtaken=0
            )
        ],
        seed=801000776,
    ),
    "an episode that a check finds again when it is turned on is the same episode": History(
        Station(
            period=120,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=True,
            file_events=False,
            recipients=1,
            remind_hours=2,
            rest_seconds=900,
        ),
        [
            Move(928.4, "gps_is_lost", seconds=5323.9),
            Move(1240.5, "a_setting_is_changed", setting="GPS is not checked", seconds=891.5),
            Move(2873.1, "gps_flaps", times=12, lost=119.5, locked=1102.8),
        ],
        seed=801000850,
    ),
    "low_rate stands while chance keeps an hour under half of yesterday's": History(
        Station(
            period=180,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=True,
            file_events=False,
            recipients=2,
            remind_hours=24,
            rest_seconds=900,
        ),
        [
            Move(5325.7, "the_transmitter_dies", after=0, seconds=14400, then=0),
            Move(12394.2, "the_transmitter_dies", after=100800, seconds=3164.8, then=14400),
            Move(17286.1, "the_transmitter_dies", after=100800, seconds=14400, then=14400),
        ],
        seed=801000756,
    ),
    "a sleep and a restart do not move the end of journal_failing": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=1,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(7437.7, "a_service_fails", who="recipient 1", how="is down", seconds=18971.9),
            Move(
                16511.5,
                "the_state_disk_fails",
                how="the journal is locked",
                seconds=668.7,
                reboot=False,
            ),
            Move(
                16523.0, "a_file_is_zeroed", file=695882, first=264797, count=1000000, back_after=0
            ),
            Move(18686.5, "the_pc_sleeps", seconds=58.2, radar_dies_after=None),
            Move(18888.3, "a_setting_is_changed", setting="GPS is not checked", seconds=97.4),
        ],
        seed=802000417,
    ),
    "a hole that is read late does not shorten a pause between arrivals": History(
        Station(
            period=120,
            layout="daily files",
            rsync_seconds=0,
            own_clock=True,
            file_events=True,
            recipients=0,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(
                1736.4,
                "a_file_is_copied_in",
                name=181172,
                days=-3000,
                records=30,
                pace=1,
                keeps_its_date=False,
            ),
            Move(3848.6, "the_radars_clock_drifts", minutes=9, seconds=9182.6),
            Move(5221.6, "the_radars_clock_drifts", minutes=-15, seconds=7895.5),
            Move(7325.0, "gps_drops_out_of_some_acquisitions", seconds=7388.1),
            Move(
                8267.5,
                "the_radar_writes_in_pieces",
                seconds=1795.0,
                zeros_first=True,
                overtaken=2252.8,
            ),
            Move(10435.9, "the_link_lags", lag=900, seconds=6277.1),
        ],
        seed=803000128,
    ),
    "a shut folder that is mended does not clear the alert of a shut file": History(
        Station(
            period=180,
            layout="two experiments",
            rsync_seconds=240,
            own_clock=True,
            file_events=False,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(782.3, "files_are_unreadable", file=906579, heap=0, seconds=11581.6),
            Move(7412.6, "a_new_folder_is_shut", name=160057, seconds=917.2),
            Move(7464.0, "the_daemon_is_killed", times=6, call=35, pace=38.2),
        ],
        seed=803000235,
    ),
    "records of the present are not archive, after a clock that was years ahead": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=0,
            own_clock=False,
            file_events=False,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(2375.4, "a_clock_steps", whose="radar", by=619315200, seconds=16207.4),
            Move(14805.2, "the_daemon_is_stopped", seconds=8092.9),
        ],
        seed=804000420,
    ),
    "pings stop for a held alert that a failing journal keeps from being settled": History(
        Station(
            period=180,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=1,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(
                17054.6, "a_setting_is_changed", setting="recipient 1 is left out", seconds=6120.9
            ),
            Move(20915.7, "gps_flaps", times=12, lost=102.8, locked=109.1),
            Move(
                21713.1,
                "the_state_disk_fails",
                how="the journal is locked",
                seconds=1870.3,
                reboot=False,
            ),
        ],
        seed=811000126,
    ),
    "the first read believes the files' times, also after a journal has failed": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=2,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(15550.2, "the_radars_clock_drifts", minutes=-8, seconds=20721.2),
            Move(16411.2, "a_backup_is_restored", age=438.4, whole_folder=True),
            Move(
                20065.9,
                "the_state_disk_fails",
                how="the state disk is read-only",
                seconds=3695.3,
                reboot=False,
            ),
        ],
        seed=811000235,
    ),
    "a recipient who returns hears the end, though another was added meanwhile": History(
        Station(
            period=180,
            layout="daily files",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=2,
            remind_hours=2,
            rest_seconds=900,
        ),
        [
            Move(
                7743.9, "a_setting_is_changed", setting="recipient 2 is left out", seconds=14022.5
            ),
            Move(8890.5, "the_radar_stops", seconds=16699.9),
            Move(
                19387.6, "a_setting_is_changed", setting="recipient 1 is left out", seconds=16855.7
            ),
        ],
        seed=811000435,
    ),
    "the window of error_rate is by the records' dates, also while they drift": History(
        Station(
            period=60,
            layout="a file each",
            rsync_seconds=0,
            own_clock=False,
            file_events=True,
            recipients=2,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(19966.8, "the_radars_clock_drifts", minutes=9, seconds=8.2),
            Move(21119.6, "there_is_interference", seconds=3086.1),
        ],
        seed=812000170,
    ),
    "many new files do not push a recent folder out of the rescans": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=240,
            own_clock=True,
            file_events=False,
            recipients=2,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(5969.6, "the_daemon_is_stopped", seconds=12.4),
            Move(15678.6, "a_clock_steps", whose="radar", by=7200, seconds=20641.3),
            Move(15719.7, "a_file_is_replaced", file=None, by="its past", new_inode=False),
        ],
        seed=812000808,
    ),
    "the news of a restart names an alert that a restored folder brings back": History(
        Station(
            period=120,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=False,
            file_events=False,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(3839.6, "the_link_falls", seconds=9143.0, trickle=1800),
            Move(14109.7, "a_backup_is_restored", age=8561.2, whole_folder=True),
            Move(
                21302.5,
                "the_folder_vanishes",
                how="the folder is gone",
                seconds=19549.0,
                new_inodes=True,
            ),
        ],
        seed=813000038,
    ),
    "one who was left out still knows of an alert after a restore": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=240,
            own_clock=True,
            file_events=True,
            recipients=2,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(7853.3, "the_link_lags", lag=10800, seconds=15.8),
            Move(11654.2, "a_backup_is_restored", age=7.1, whole_folder=True),
            Move(
                14414.5,
                "the_folder_vanishes",
                how="the folder is gone",
                seconds=15928.7,
                new_inodes=True,
            ),
            Move(
                14602.8, "a_setting_is_changed", setting="recipient 1 is left out", seconds=15067.0
            ),
        ],
        seed=813000431,
    ),
    "a sleep gives the daemon no time to save its notes": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=0,
            own_clock=True,
            file_events=True,
            recipients=1,
            remind_hours=0,
            rest_seconds=0,
        ),
        [
            Move(
                1593.5,
                "the_state_disk_fails",
                how="the state disk is read-only",
                seconds=6484.3,
                reboot=False,
            ),
            Move(3370.8, "the_pc_sleeps", seconds=13264.5, radar_dies_after=None),
            Move(3748.5, "the_daemon_is_killed", times=6, call=1, pace=212.0),
        ],
        seed=813000632,
    ),
    "an alert comes and goes many times in one instant of a backlog": History(
        Station(
            period=60,
            layout="two experiments",
            rsync_seconds=240,
            own_clock=True,
            file_events=True,
            recipients=2,
            remind_hours=0,
            rest_seconds=0,
        ),
        [
            Move(2551.4, "one_experiment_in_four_cannot_be_read", seconds=10258.0),
            Move(2708.5, "the_heights_are_wrong", seconds=7213.5),
            Move(4176.9, "gps_is_lost", seconds=7410.5),
            Move(8395.2, "the_link_falls", seconds=4052.4, trickle=300),
            Move(9986.5, "a_url_is_edited", who="recipient 1"),
            Move(12460.0, "the_link_falls", seconds=13833.4, trickle=300),
            Move(21367.4, "the_folder_hangs", seconds=9454.1),
        ],
        seed=814000208,
    ),
    "a clock that was set back reaches a silence again": History(
        Station(
            period=180,
            layout="a file each",
            rsync_seconds=0,
            own_clock=False,
            file_events=False,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(872.2, "a_clock_steps", whose="pc", by=7200, seconds=18309.4),
            Move(4101.0, "gps_drops_out_of_some_acquisitions", seconds=5884.3),
            Move(5911.2, "the_daemon_is_stopped", seconds=12839.6),
            Move(16422.7, "gps_drops_out_of_some_acquisitions", seconds=16104.2),
            Move(17565.3, "a_service_fails", who="recipient 1", how="is down", seconds=13636.5),
            Move(18030.2, "someone_silences", name=None, seconds=1813.9),
            Move(22232.7, "a_clock_steps", whose="pc", by=40, seconds=3395.1),
        ],
        seed=814000859,
    ),
    "a recipient that fails is owed nothing while an alert rests": History(
        Station(
            period=60,
            layout="two experiments",
            rsync_seconds=0,
            own_clock=True,
            file_events=True,
            recipients=2,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(1214.5, "one_experiment_in_four_cannot_be_read", seconds=3798.5),
            Move(13958.5, "the_layout_is_unknown", rows="too short", seconds=9042.3),
            Move(16507.2, "a_service_fails", who="recipient 1", how="is down", seconds=21277.7),
        ],
        seed=815000751,
    ),
    "a hold begins with a record at the edge of the present": History(
        Station(
            period=60,
            layout="two experiments",
            rsync_seconds=240,
            own_clock=True,
            file_events=True,
            recipients=1,
            remind_hours=24,
            rest_seconds=0,
        ),
        [
            Move(8456.1, "the_radars_clock_drifts", minutes=-15, seconds=9339.9),
            Move(11456.7, "gps_flaps", times=4, lost=180.4, locked=27.4),
        ],
        seed=815000879,
    ),
    "an all-clear that could not be noted comes again after a backlog": History(
        Station(
            period=120,
            layout="a file each",
            rsync_seconds=0,
            own_clock=True,
            file_events=True,
            recipients=2,
            remind_hours=2,
            rest_seconds=0,
        ),
        [
            Move(6161.7, "gps_drops_out_of_some_acquisitions", seconds=13296.5),
            Move(
                11623.4,
                "a_file_is_copied_in",
                name=664803,
                days=-3000,
                records=30,
                pace=1,
                keeps_its_date=True,
            ),
            Move(
                17404.8,
                "the_state_disk_fails",
                how="the state disk is read-only",
                seconds=7021.8,
                reboot=True,
            ),
        ],
        seed=815000890,
    ),
}
