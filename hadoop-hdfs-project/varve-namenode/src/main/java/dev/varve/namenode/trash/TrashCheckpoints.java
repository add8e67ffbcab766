package dev.varve.namenode.trash;

import dev.varve.namenode.cluster.ClusterTime;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.text.ParsePosition;
import java.text.SimpleDateFormat;
import java.time.Duration;
import java.time.Instant;
import java.util.Date;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Creates and deletes trash checkpoints as {@code TrashPolicyDefault} does, but by the cluster's
 * clock. Hadoop's emptier uses the machine's clock, so on a machine whose clock is ahead it would
 * delete files that users can still expect to restore.
 */
final class TrashCheckpoints {
  private static final Logger LOG = LoggerFactory.getLogger(TrashCheckpoints.class);
  private static final String CURRENT = "Current";
  private static final String NAME_FORMAT = "yyMMddHHmmss";
  private static final String OLD_NAME_FORMAT = "yyMMddHHmm";
  private static final Duration HALF_A_CENTURY = Duration.ofDays(50 * 365);
  private static final int MAX_NAMES_TRIED = 1_000;

  /**
   * Checkpoints are named in local time, so a correct name from another time zone can be this far
   * ahead.
   */
  private static final Duration MAX_TIME_ZONE_DIFFERENCE = Duration.ofHours(26);

  private final FileSystem fs;
  private final long now;
  private final long expiryCutoff;

  /**
   * Prepares one pass over the trash, which deletes the checkpoints that are older than {@code
   * age}.
   */
  TrashCheckpoints(FileSystem fs, ClusterTime time, Duration age) {
    this.fs = fs;
    this.now = time.calendar().millis();
    this.expiryCutoff = time.dateBefore(age);
  }

  /** In each user's trash, turns Current into a new checkpoint and deletes the expired ones. */
  void roll() {
    for (FileStatus root : fs.getTrashRoots(true)) {
      try {
        if (root.isDirectory()) {
          for (FileStatus entry : fs.listStatus(root.getPath())) {
            checkpointOrDelete(entry.getPath());
          }
        }
      } catch (FileNotFoundException e) {
        LOG.debug("The trash in {} was removed by its owner", root.getPath(), e);
      } catch (IOException e) {
        LOG.warn("Could not empty the trash in {}: {}", root.getPath(), e.toString());
      }
    }
  }

  private void checkpointOrDelete(Path entry) throws IOException {
    Optional<Long> date = dateOf(entry.getName());
    if (entry.getName().equals(CURRENT)) {
      createCheckpoint(entry);
    } else if (date.isEmpty()) {
      if (fs.getConf()
          .getBoolean(
              CommonConfigurationKeysPublic.FS_TRASH_CLEAN_TRASHROOT_ENABLE_KEY,
              CommonConfigurationKeysPublic.FS_TRASH_CLEAN_TRASHROOT_ENABLE_DEFAULT)) {
        delete(entry);
      } else {
        LOG.warn("{} is no trash checkpoint, and is left alone", entry);
      }
    } else if (date.get() > now + MAX_TIME_ZONE_DIFFERENCE.toMillis()) {
      // A clock that was ahead named this checkpoint. Without a new name it would be kept until
      // that date.
      createCheckpoint(entry);
    } else if (date.get() < expiryCutoff) {
      delete(entry);
    }
  }

  private void delete(Path entry) throws IOException {
    if (fs.delete(entry, true)) {
      LOG.info("Deleted {} from the trash", entry);
    }
  }

  private void createCheckpoint(Path entry) throws IOException {
    Path first = new Path(entry.getParent(), dateFormat(NAME_FORMAT).format(asDate(now)));
    for (int i = 0; i < MAX_NAMES_TRIED; i++) {
      Path name = i == 0 ? first : first.suffix("-" + i);
      if (!fs.exists(name) && fs.rename(entry, name)) {
        LOG.info("Made the trash checkpoint {}", name);
        return;
      }
    }
    throw new IOException("Found no free name like " + first);
  }

  private Optional<Long> dateOf(String name) {
    return Stream.of(NAME_FORMAT, OLD_NAME_FORMAT)
        .flatMap(
            pattern -> Stream.ofNullable(dateFormat(pattern).parse(name, new ParsePosition(0))))
        .map(date -> date.toInstant().toEpochMilli())
        .findFirst();
  }

  /** Uses {@code SimpleDateFormat} because Hadoop's clients do, so that both parse a name alike. */
  private SimpleDateFormat dateFormat(String pattern) {
    SimpleDateFormat format = new SimpleDateFormat(pattern);
    format.set2DigitYearStart(asDate(now - HALF_A_CENTURY.toMillis()));
    return format;
  }

  private static Date asDate(long millis) {
    return Date.from(Instant.ofEpochMilli(millis));
  }
}
