package dev.varve.namenode.verify;

import com.google.common.base.Ascii;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.rows.JobNote;
import dev.varve.namenode.verify.rows.VerifyState;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Collectors;

/**
 * The part of the report that lists unfinished jobs, and what was left unchecked because of each.
 */
final class JobNotes {
  private static final int MAX_JOBS_LISTED = 20;

  /**
   * After the first {@link #MAX_JOBS_LISTED} jobs, a job gets a note only if something was left
   * unchecked because of it.
   */
  private static final int MAX_NOTES = 40;

  private static final int MAX_PATH_LENGTH = 150;

  private final VerifyState.Builder state;
  private final Map<Long, JobRow> jobs = new HashMap<>();
  private final Set<Long> stalled = new HashSet<>();

  /** Adds notes for the first {@link #MAX_JOBS_LISTED} jobs, stalled jobs first. */
  JobNotes(VerifyState.Builder state, List<JobRow> unfinished) {
    this.state = state;
    for (JobRow job : unfinished) {
      if (job.getPartOf() == 0) {
        jobs.put(job.getId(), job);
      }
      if (JobTables.isStalled(job)) {
        stalled.add(JobTables.topLevelIdOf(job));
      }
    }
    state.setUnfinishedJobs(Math.max(state.getUnfinishedJobs(), jobs.size()));
    jobs.keySet().stream()
        .sorted(Comparator.comparing((Long job) -> !stalled.contains(job)).thenComparing(id -> id))
        .takeWhile(job -> state.getNotesCount() < MAX_JOBS_LISTED)
        .forEachOrdered(this::getOrAddNote);
  }

  /** Counts one more unchecked item for a job. The report calls such items {@code things}. */
  void addUnchecked(long job, String things) {
    JobNote.Builder note = getOrAddNote(job);
    note.putUnchecked(things, note.getUncheckedOrDefault(things, 0) + 1);
  }

  /** The notes as lines of the report. */
  static List<String> format(VerifyState state) {
    List<String> lines = new ArrayList<>();
    long unnamed = state.getUnfinishedJobs();
    JobNote others = JobNote.getDefaultInstance();
    for (JobNote note : state.getNotesList()) {
      if (note.getJob() == 0) {
        others = note;
      } else {
        lines.add(note.getDescription() + formatUnchecked(note));
        unnamed--;
      }
    }
    if (unnamed > 0 || others.getUncheckedCount() > 0) {
      lines.add("More jobs are unfinished." + formatUnchecked(others));
    }
    if (state.getDisturbed()) {
      lines.add(
          "Other jobs went on during the checks, and their work can show up as problems."
              + " Verify again in safe mode, where they pause.");
    }
    return lines;
  }

  private static String formatUnchecked(JobNote note) {
    return note.getUncheckedCount() == 0
        ? ""
        : new TreeMap<>(note.getUncheckedMap())
            .entrySet().stream()
                .map(things -> "%s (%d)".formatted(things.getKey(), things.getValue()))
                .collect(Collectors.joining(", ", " Left unchecked: ", "."));
  }

  private JobNote.Builder getOrAddNote(long id) {
    for (JobNote.Builder note : state.getNotesBuilderList()) {
      if (note.getJob() == id) {
        return note;
      }
    }
    if (id == 0) {
      return state.addNotesBuilder();
    }
    JobRow job = jobs.get(id);
    return job == null || state.getNotesCount() >= MAX_NOTES
        ? getOrAddNote(0)
        : state.addNotesBuilder().setJob(id).setDescription(describe(job));
  }

  private String describe(JobRow job) {
    return "Job %d (%s%s) is %s.%s"
        .formatted(
            job.getId(),
            job.getKind(),
            job.getPath().isEmpty()
                ? ""
                : " " + Ascii.truncate(job.getPath(), MAX_PATH_LENGTH, "..."),
            stalled.contains(job.getId()) ? "stalled" : "unfinished",
            UnfinishedJobs.isKnownKind(job.getKind())
                ? ""
                : " This NameNode does not know its kind, so its work can show up as problems.");
  }
}
