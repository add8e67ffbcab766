package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Key;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.ExtendedAttribute;
import java.io.IOException;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

public class InodeRowsTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void anInodeGetsNoMoreRowsThanOneScanReads() throws IOException {
    NamespaceRunner runner = clusters.stepped().namespaceRunner();
    addRows(runner, 0, InodeRows.MAX_ROWS);

    assertThatThrownBy(() -> addRows(runner, InodeRows.MAX_ROWS, 1))
        .hasMessage("/ cannot have more than 2000 extended attributes");
    List<ExtendedAttribute> rows =
        runner.read(
            Caller.SYSTEM,
            reader ->
                InodeRows.readAll(
                    reader.resolve("/", ResolveMode.FOLLOW_LINK).existingInode(),
                    PerInodeTable.XATTRS));
    assertThat(rows).hasSize(InodeRows.MAX_ROWS);
  }

  private static void addRows(NamespaceRunner runner, int first, int count) throws IOException {
    runner.write(
        ChangeOrigin.INTERNAL,
        namespace -> {
          ResolvedInode root = namespace.lock().path("/", ResolveMode.FOLLOW_LINK).existingInode();
          for (int row = first; row < first + count; row++) {
            InodeRows.write(
                namespace,
                root,
                PerInodeTable.XATTRS,
                Key.of(root.id()).add(row),
                null,
                ExtendedAttribute.getDefaultInstance());
          }
          return true;
        });
  }
}
